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
use super::judge::{Judge, Norm, Stop, Trial};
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
        norm: Norm {
            steps: USUAL_STEPS,
            ..Norm::default()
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
    norm: Norm,
    start: Instant,
    deadline: Option<Instant>,
    result: Searched,
}

/// A run that has failed, or has touched a file beside another run.
struct Find {
    number: u64,
    schedule: Schedule,
    trial: Trial,
    output: Output,
}

impl Search<'_> {
    /// `files` are those that it resets before each run.
    fn judge<'a>(&'a self, server: &'a mut Server, files: Option<&'a Files>) -> Judge<'a> {
        let built = &self.shared.programs[self.test.program];
        Judge::new(
            built,
            files,
            server,
            &self.norm,
            &self.settings.suppressions,
        )
    }

    /// Has a judge work alone.
    fn alone<T>(&mut self, work: impl FnOnce(&mut Judge<'_>) -> T) -> T {
        let mut servers: Vec<Server> = std::mem::take(&mut self.servers);
        let result: T = work(&mut self.judge(&mut servers[0], Some(&self.shared.files)));
        self.servers = servers;
        result
    }

    fn answer(&mut self, request: &Request) -> Result<(), Stop> {
        let (shared, test, settings) = (self.shared, self.test, self.settings);
        let start = |input: Stdio| Server::start(shared, test, settings, input);
        // Only the first has the user's own standard input.
        let plain: Option<Find> = self.run_first(start(shared.input.for_search()?)?)?;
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
        let find: Option<Find> = match *request {
            Request::Search { .. } if plain.is_some() => plain,
            Request::Search {
                schedules, seed, ..
            } => self.explore(schedules, seed)?,
            Request::Replay(ref schedule) => self.replay(schedule)?,
        };
        let Some(find) = find else { return Ok(()) };
        // Ctrl-C from here on loses only the shrinking.
        self.result.output = find.output.clone();
        self.result.failure = Some(failure(&find, &find.schedule, &find.trial, None));
        self.explain(&find, matches!(request, Request::Search { .. }))
    }

    /// Runs the plain schedule. If that passes, its panics are meant.
    fn run_first(&mut self, mut server: Server) -> Result<Option<Find>, Stop> {
        let mut judge: Judge<'_> = self.judge(&mut server, Some(&self.shared.files));
        judge.deadline = self.deadline;
        let trial: Trial = judge.run(&Schedule::PLAIN)?;
        let norm: Norm = judge.norm(trial.steps);
        drop(judge);
        (self.result.schedules, self.result.time) = (1, self.start.elapsed());
        if !trial.status.success() {
            return Ok(Some(Find {
                number: 1,
                schedule: Schedule::PLAIN,
                trial,
                output: server.output(),
            }));
        }
        // libtest gives each test a thread beside the main one.
        self.result.has_one_thread = self.test.name.is_some() && trial.threads <= 2;
        self.norm = norm;
        let lines = self.norm.panics.iter().flatten().map(ToString::to_string);
        self.result.expected_panics = lines.collect();
        self.result.expected_panics.sort();
        self.result.expected_panics.dedup();
        Ok(None)
    }

    fn replay(&mut self, schedule: &Schedule) -> Result<Option<Find>, Stop> {
        let trial: Trial = self.alone(|judge| judge.run(schedule))?;
        self.result.time = self.start.elapsed();
        self.result.output = self.servers[0].output();
        Ok(trial.fault.map(|_| Find {
            number: 1,
            schedule: schedule.clone(),
            trial,
            output: self.result.output.clone(),
        }))
    }

    fn explore(&mut self, schedules: u64, seed: u64) -> Result<Option<Find>, Stop> {
        let bar: Progress = Progress::new(schedules, "searching").ticking();
        if self.shared.files.are_touched() {
            self.servers.truncate(1);
        }
        loop {
            let find: Option<Find> =
                self.sweep(self.result.schedules + 1..schedules + 1, seed, &bar)?;
            let Some(find) = find else { return Ok(None) };
            if self.servers.len() == 1 {
                return Ok(Some(find));
            } else if !self.shared.files.are_touched() {
                let again: Trial = self.alone(|judge| judge.run(&find.schedule))?;
                if again.fault.is_some() {
                    return Ok(Some(find));
                }
                // It may have met another run at a port.
                self.result.was_serial = true;
            }
            self.servers.truncate(1);
            self.result.schedules = find.number - 1;
        }
    }

    /// Every schedule that has begun is finished, even past the deadline. So the first failure is the same on any
    /// host, and a hang is not taken for a pass.
    fn sweep(
        &mut self,
        numbers: Range<u64>,
        seed: u64,
        bar: &Progress,
    ) -> Result<Option<Find>, Stop> {
        // All Relaxed: they guard no data, and the threads are joined.
        let [next, done]: [AtomicU64; 2] = [numbers.start, numbers.start - 1].map(AtomicU64::new);
        let had_choices: AtomicBool = AtomicBool::new(self.result.had_choices);
        let is_alone: bool = self.servers.len() == 1;
        let mut servers: Vec<Server> = std::mem::take(&mut self.servers);
        let work = |server: &mut Server| {
            let files: Option<&Files> = is_alone.then_some(&self.shared.files);
            let mut judge: Judge<'_> = self.judge(server, files);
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
                    return Ok(Some(Find {
                        number,
                        schedule,
                        trial,
                        output: judge.server.output(),
                    }));
                }
            }
            Ok(None)
        };
        let results: Vec<Result<Option<Find>, Stop>> = thread::scope(|scope| {
            let workers = servers
                .iter_mut()
                .map(|server| scope.spawn(|| work(server)));
            let workers: Vec<thread::ScopedJoinHandle<'_, _>> = workers.collect();
            (workers
                .into_iter()
                .map(|it| it.join().expect("it does not panic")))
            .collect()
        });
        (self.result.schedules, self.result.time) = (done.into_inner(), self.start.elapsed());
        self.result.had_choices = had_choices.into_inner();
        self.servers = servers;
        let has_find: bool = results.iter().any(|it| matches!(it, Ok(Some(_))));
        let results =
            (results.into_iter()).filter(|it| !has_find || !matches!(it, Err(Stop::OutOfTime)));
        let finds: Vec<Option<Find>> = results.collect::<Result<_, Stop>>()?;
        let first: Option<Find> = finds.into_iter().flatten().min_by_key(|find| find.number);
        Ok(first.inspect(|find| self.result.schedules = find.number))
    }

    fn explain(&mut self, find: &Find, shrinks: bool) -> Result<(), Stop> {
        let _bar: Progress = Progress::new(1, "shrinking").ticking();
        let repeated: Result<Option<(Failure, Output)>, Stop> = self.alone(|judge| {
            let shrunk: Option<Schedule> = match shrinks {
                true => shrink(judge, &find.schedule, &find.trial)?,
                false => None,
            };
            let is_short = |it: &&Schedule| it.switches.iter().all(|it| it.len() <= MOST_SWITCHES);
            for schedule in shrunk.iter().filter(is_short).chain([&find.schedule]) {
                let trial: Trial = judge.run(schedule)?;
                if trial.fails_like(&find.trial) {
                    let output: Output = judge.server.output();
                    let verdict: Verdict = judge.story(schedule, &trial)?;
                    return Ok(Some((
                        failure(find, schedule, &trial, Some(verdict)),
                        output,
                    )));
                }
            }
            Ok(None)
        });
        if let Some((failure, output)) = repeated? {
            (self.result.failure, self.result.output) = (Some(failure), output);
        }
        Ok(())
    }
}

/// There is a verdict if the schedule has failed again.
fn failure(find: &Find, schedule: &Schedule, trial: &Trial, verdict: Option<Verdict>) -> Failure {
    let repeats: bool = verdict.is_some();
    let verdict: Verdict = verdict.unwrap_or_default();
    Failure {
        fault: trial.fault.expect("it has failed"),
        status: trial.status,
        schedule: schedule.clone(),
        preemptions: trial.preemptions,
        stale_reads: trial.stale_reads,
        first_preemptions: find.trial.preemptions,
        repeats,
        story: verdict.story,
        diagnosis: verdict.failure,
        standstill: verdict.standstill,
        violation: verdict.violation,
    }
}
