//! Runs a program under many schedules, on every CPU of the host.

use std::num::NonZeroUsize;
use std::ops::Range;
use std::process::Stdio;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::Instant;

use lock_harness::progress::Progress;

use super::files::Files;
use super::judge::{Expected, Judge, Stop, Trial};
use super::server::Server;
use super::shared::Shared;
use super::shrink::shrink;
use crate::{Error, Failure, Request, Schedule, Searched, Settings, Test, Verdict};

/// What the plain schedule is taken to need, until it has run.
const USUAL_STEPS: u64 = 1 << 23;
/// A command line with more would be too long. Such a failure is replayed by its seed.
const MOST_SWITCHES: usize = 1000;

/// A run's standard output and error.
type Output = [Vec<u8>; 2];

pub(super) fn search(
    shared: &Shared,
    test: &Test,
    settings: &Settings,
    request: Request,
) -> Searched {
    let start: Instant = Instant::now();
    let mut search: Search<'_> = Search {
        shared,
        test,
        settings,
        servers: Vec::new(),
        expected: Expected {
            steps: USUAL_STEPS,
            ..Expected::default()
        },
        start,
        deadline: match request {
            Request::Search { max_time, .. } => max_time.and_then(|it| start.checked_add(it)),
            Request::Replay(_) => None,
        },
        result: Searched::default(),
    };
    match search.answer(&request) {
        Ok(()) => {}
        Err(Stop::OutOfTime) => {
            (search.result.ran_out_of_time, search.result.time) = (true, start.elapsed())
        }
        Err(Stop::Failed(Error::Interrupted(_))) => search.result.was_interrupted = true,
        Err(Stop::Failed(error)) => search.result.refusal = Some(error.to_string()),
    }
    search.result
}

struct Search<'a> {
    shared: &'a Shared,
    test: &'a Test,
    settings: &'a Settings,
    servers: Vec<Server>,
    expected: Expected,
    start: Instant,
    deadline: Option<Instant>,
    result: Searched,
}

/// A run that has failed, or has touched a file beside another run.
struct FailedRun {
    number: u64,
    trial: Trial,
    output: Output,
}

impl FailedRun {
    /// `trial` is the server's latest run.
    fn new(number: u64, trial: Trial, server: &Server) -> Self {
        Self {
            number,
            trial,
            output: server.output(),
        }
    }
}

impl Search<'_> {
    /// `files` are those that it resets before each run.
    fn judge<'a>(&'a self, server: &'a Server, files: Option<&'a Files>) -> Judge<'a> {
        let built = &self.shared.programs[self.test.program];
        Judge::new(
            built,
            files,
            server,
            &self.expected,
            &self.settings.suppressions,
        )
    }

    /// A judge that works while no other does.
    fn alone(&self) -> Judge<'_> {
        self.judge(&self.servers[0], Some(&self.shared.files))
    }

    fn answer(&mut self, request: &Request) -> Result<(), Stop> {
        let (shared, test, settings) = (self.shared, self.test, self.settings);
        let start = |input: Stdio| Server::start(shared, test, settings, input);
        // Only the first has the user's own standard input.
        let plain: Option<FailedRun> = self.run_first(start(shared.input.for_search()?)?)?;
        let cpus: u64 = thread::available_parallelism().map_or(1, NonZeroUsize::get) as u64;
        let count: u64 = match *request {
            Request::Search { .. } if plain.is_some() => 1,
            Request::Search { .. } if self.result.has_one_thread => return Ok(()),
            Request::Search { schedules, .. } => cpus.min(schedules),
            Request::Replay(_) => 1,
        };
        for _ in 0..count {
            self.servers.push(start(shared.input.for_parallel_run()?)?);
        }
        let found: Option<FailedRun> = match *request {
            Request::Search { .. } if plain.is_some() => plain,
            Request::Search {
                schedules, seed, ..
            } => self.explore(schedules, seed)?,
            Request::Replay(ref schedule) => self.replay(schedule)?,
        };
        let Some(found) = found else { return Ok(()) };
        // Ctrl-C from here on loses only the shrinking.
        self.result.output = found.output.clone();
        self.result.failure = Some(failure(&found, &found.trial, None));
        if let Some((failure, output)) =
            self.explain(&found, matches!(request, Request::Search { .. }))?
        {
            (self.result.failure, self.result.output) = (Some(failure), output);
        }
        Ok(())
    }

    /// Runs the plain schedule. If that passes, its panics are meant. Only this run is ended at the deadline.
    fn run_first(&mut self, server: Server) -> Result<Option<FailedRun>, Stop> {
        let judge: Judge<'_> = self.judge(&server, Some(&self.shared.files));
        let trial: Trial = judge.run_until(&Schedule::PLAIN, self.deadline)?;
        let expected: Expected = judge.expected(trial.steps);
        drop(judge);
        (self.result.schedules, self.result.time) = (1, self.start.elapsed());
        if !trial.status.success() {
            return Ok(Some(FailedRun::new(1, trial, &server)));
        }
        // libtest gives each test a thread beside the main one.
        self.result.has_one_thread = self.test.name.is_some() && trial.threads <= 2;
        self.expected = expected;
        let lines = self
            .expected
            .panics
            .iter()
            .flatten()
            .map(ToString::to_string);
        self.result.expected_panics = lines.collect();
        self.result.expected_panics.sort();
        self.result.expected_panics.dedup();
        Ok(None)
    }

    fn replay(&mut self, schedule: &Schedule) -> Result<Option<FailedRun>, Stop> {
        let trial: Trial = self.alone().run(schedule)?;
        self.result.time = self.start.elapsed();
        self.result.output = self.servers[0].output();
        Ok(trial
            .fault
            .map(|_| FailedRun::new(1, trial, &self.servers[0])))
    }

    fn explore(&mut self, schedules: u64, seed: u64) -> Result<Option<FailedRun>, Stop> {
        let bar: Progress = Progress::new(schedules, "searching").ticking();
        if self.shared.files.are_touched() {
            self.servers.truncate(1);
        }
        loop {
            let found: Option<FailedRun> =
                self.sweep(self.result.schedules + 1..schedules + 1, seed, &bar)?;
            let Some(found) = found else { return Ok(None) };
            if self.servers.len() == 1 {
                return Ok(Some(found));
            } else if !self.shared.files.are_touched() {
                let again: Trial = self.alone().run(&found.trial.schedule)?;
                if again.fault.is_some() {
                    return Ok(Some(found));
                }
                // It may have met another run at a port.
                self.result.was_serial = true;
            }
            self.servers.truncate(1);
            self.result.schedules = found.number - 1;
        }
    }

    /// Every schedule that has begun is finished, even past the deadline. So the first failure is the same on any
    /// host, and a hang is not taken for a pass.
    fn sweep(
        &mut self,
        numbers: Range<u64>,
        seed: u64,
        bar: &Progress,
    ) -> Result<Option<FailedRun>, Stop> {
        // All Relaxed: they guard no data, and the threads are joined.
        let [next, done]: [AtomicU64; 2] = [numbers.start, numbers.start - 1].map(AtomicU64::new);
        let had_choices: AtomicBool = AtomicBool::new(self.result.had_choices);
        let is_alone: bool = self.servers.len() == 1;
        let work = |server: &Server| {
            let files: Option<&Files> = is_alone.then_some(&self.shared.files);
            let judge: Judge<'_> = self.judge(server, files);
            let _end_all = scopeguard::guard((), |()| next.store(numbers.end, Relaxed));
            while let number = next.fetch_add(1, Relaxed)
                && numbers.contains(&number)
            {
                if self.deadline.is_some_and(|it| Instant::now() > it) {
                    return Err(Stop::OutOfTime);
                }
                let schedule: Schedule = Schedule {
                    seed: seed.wrapping_add(number - 2),
                    switches: None,
                };
                let trial: Trial = judge.run(&schedule)?;
                bar.reach(done.fetch_add(1, Relaxed) + 1);
                had_choices.fetch_or(trial.preemptions != 0, Relaxed);
                if trial.fault.is_some() || (!is_alone && self.shared.files.are_touched()) {
                    return Ok(Some(FailedRun::new(number, trial, server)));
                }
            }
            Ok(None)
        };
        let results: Vec<Result<Option<FailedRun>, Stop>> = thread::scope(|scope| {
            let workers = (self.servers.iter()).map(|server| scope.spawn(|| work(server)));
            let workers: Vec<thread::ScopedJoinHandle<'_, _>> = workers.collect();
            (workers
                .into_iter()
                .map(|it| it.join().expect("it does not panic")))
            .collect()
        });
        (self.result.schedules, self.result.time) = (done.into_inner(), self.start.elapsed());
        self.result.had_choices = had_choices.into_inner();
        let has_failure: bool = results.iter().any(|it| matches!(it, Ok(Some(_))));
        let results =
            (results.into_iter()).filter(|it| !has_failure || !matches!(it, Err(Stop::OutOfTime)));
        let failures: Vec<Option<FailedRun>> = results.collect::<Result<_, Stop>>()?;
        let first: Option<FailedRun> = failures.into_iter().flatten().min_by_key(|it| it.number);
        Ok(first.inspect(|found| self.result.schedules = found.number))
    }

    /// Returns `None` if it does not fail again.
    fn explain(&self, found: &FailedRun, shrinks: bool) -> Result<Option<(Failure, Output)>, Stop> {
        let _bar: Progress = Progress::new(1, "shrinking").ticking();
        let judge: Judge<'_> = self.alone();
        let shrunk: Option<Schedule> = match shrinks {
            true => shrink(&judge, &found.trial)?,
            false => None,
        };
        let is_short = |it: &&Schedule| it.switches.iter().all(|it| it.len() <= MOST_SWITCHES);
        for schedule in shrunk
            .iter()
            .filter(is_short)
            .chain([&found.trial.schedule])
        {
            let trial: Trial = judge.run(schedule)?;
            if trial.fails_like(&found.trial) {
                let output: Output = self.servers[0].output();
                let verdict: Verdict = judge.story(&trial)?;
                return Ok(Some((failure(found, &trial, Some(verdict)), output)));
            }
        }
        Ok(None)
    }
}

/// There is a verdict if the schedule has failed again.
fn failure(found: &FailedRun, trial: &Trial, verdict: Option<Verdict>) -> Failure {
    let repeats: bool = verdict.is_some();
    let verdict: Verdict = verdict.unwrap_or_default();
    Failure {
        fault: trial.fault.expect("it has failed"),
        status: trial.status,
        schedule: trial.schedule.clone(),
        preemptions: trial.preemptions,
        stale_reads: trial.stale_reads,
        first_preemptions: found.trial.preemptions,
        repeats,
        story: verdict.story,
        diagnosis: verdict.failure,
        standstill: verdict.standstill,
        violation: verdict.violation,
    }
}
