//! Runs a program under many schedules, on every CPU of the host.

use std::ffi::OsString;
use std::io::Write;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::process::Stdio;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};
use std::{io, thread};

use lock_harness::progress::Progress;
use tempfile::NamedTempFile;

use super::build::Built;
use super::judge::{Judge, Norm, Stop, Trial};
use super::server::Server;
use super::shrink::shrink;
use crate::{Error, Failure, Request, Schedule, Searched, Settings, SharedInput, Verdict};

/// What the plain schedule is taken to need, until it has run.
const USUAL_STEPS: u64 = 1 << 23;
/// A command line with more would be too long. Such a failure is replayed by its seed.
const MOST_SWITCHES: usize = 1000;

pub(crate) fn search(
    built: &Built,
    arguments: &[OsString],
    settings: &Settings,
    request: Request,
    input: SharedInput<'_>,
) -> Result<Searched, Error> {
    let cpus: u64 = thread::available_parallelism().map_or(1, NonZeroUsize::get) as u64;
    let count: u64 = match request {
        Request::Search { schedules, .. } => cpus.min(schedules),
        Request::Replay(_) => 1,
    };
    let start = |input: Stdio| Server::start(built, arguments, settings, input);
    let file: NamedTempFile = NamedTempFile::new_in(&built.folder)?;
    let first: Server = start(input.first)?;
    let servers = (0..count).map(|_| start(file.reopen()?.into()));
    let mut search: Search<'_> = Search {
        built,
        servers: servers.collect::<io::Result<_>>()?,
        norm: Norm {
            steps: USUAL_STEPS,
            ..Norm::default()
        },
        start: Instant::now(),
        result: Searched {
            schedules: 0,
            time: Duration::ZERO,
            was_interrupted: false,
            was_serial: false,
            had_choices: false,
            expected_panics: Vec::new(),
            failure: None,
            output: Default::default(),
        },
    };
    let mut run = |mut first: Server| {
        Judge::new(built, &mut first, &search.norm).run(&Schedule::PLAIN)?;
        file.as_file().write_all(&(input.given)())?;
        drop(first);
        search.answer(&request)
    };
    match run(first) {
        Ok(()) => {}
        Err(Stop::Interrupted) => search.result.was_interrupted = true,
        Err(Stop::Failed(error)) => return Err(error),
    }
    Ok(search.result)
}

struct Search<'a> {
    built: &'a Built,
    servers: Vec<Server>,
    norm: Norm,
    start: Instant,
    result: Searched,
}

/// A run that has failed.
struct Find {
    number: u64,
    schedule: Schedule,
    trial: Trial,
    output: [Vec<u8>; 2],
}

impl Search<'_> {
    fn judge(&mut self) -> Judge<'_> {
        Judge::new(self.built, &mut self.servers[0], &self.norm)
    }

    fn answer(&mut self, request: &Request) -> Result<(), Stop> {
        let passes: bool = self.learn_norm()?;
        let find: Option<Find> = match *request {
            Request::Search { schedules, seed } if passes => self.explore(schedules, seed)?,
            Request::Search { .. } => self.run_alone(&Schedule::PLAIN)?,
            Request::Replay(ref schedule) => self.run_alone(schedule)?,
        };
        let Some(find) = find else { return Ok(()) };
        // Ctrl-C from here on loses only the shrinking.
        self.result.output = find.output.clone();
        self.result.failure = Some(failure(&find, &find.schedule, &find.trial, None));
        self.explain(&find, matches!(request, Request::Search { .. }))
    }

    /// Returns whether the plain schedule passes. If so, its panics are meant.
    fn learn_norm(&mut self) -> Result<bool, Stop> {
        let mut judge: Judge<'_> = self.judge();
        let trial: Trial = judge.run(&Schedule::PLAIN)?;
        let norm: Norm = judge.norm(trial.steps);
        drop(judge);
        if trial.status.success() {
            self.norm = norm;
            let lines = self.norm.panics.iter().flatten().map(ToString::to_string);
            self.result.expected_panics = lines.collect();
            self.result.expected_panics.sort();
            self.result.expected_panics.dedup();
        }
        Ok(trial.status.success())
    }

    fn run_alone(&mut self, schedule: &Schedule) -> Result<Option<Find>, Stop> {
        let trial: Trial = self.judge().run(schedule)?;
        (self.result.schedules, self.result.time) = (1, self.start.elapsed());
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
        self.result.schedules = 1;
        loop {
            let find: Option<Find> =
                self.sweep(self.result.schedules + 1..schedules + 1, seed, &bar)?;
            let Some(find) = find else { return Ok(None) };
            if self.servers.len() == 1 || self.judge().run(&find.schedule)?.fault.is_some() {
                return Ok(Some(find));
            }
            // It may have met another run at a file or a port.
            self.servers.truncate(1);
            (self.result.schedules, self.result.was_serial) = (find.number - 1, true);
        }
    }

    /// Every schedule that has begun is finished, so the first failure is the same on any host.
    fn sweep(
        &mut self,
        numbers: Range<u64>,
        seed: u64,
        bar: &Progress,
    ) -> Result<Option<Find>, Stop> {
        // All Relaxed: they guard no data, and the threads are joined.
        let [next, done]: [AtomicU64; 2] = [numbers.start, numbers.start - 1].map(AtomicU64::new);
        let had_choices: AtomicBool = AtomicBool::new(self.result.had_choices);
        let work = |server: &mut Server| {
            let mut judge: Judge<'_> = Judge::new(self.built, server, &self.norm);
            let _end_all = scopeguard::guard((), |()| next.store(numbers.end, Relaxed));
            while let number = next.fetch_add(1, Relaxed)
                && numbers.contains(&number)
            {
                let schedule: Schedule = Schedule {
                    seed: seed.wrapping_add(number - 2),
                    switches: None,
                };
                let trial: Trial = judge.run(&schedule)?;
                bar.reach(done.fetch_add(1, Relaxed) + 1);
                had_choices.fetch_or(trial.preemptions != 0, Relaxed);
                if trial.fault.is_some() {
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
            let workers = self
                .servers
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
        let finds: Vec<Option<Find>> = results.into_iter().collect::<Result<_, Stop>>()?;
        let first: Option<Find> = finds.into_iter().flatten().min_by_key(|find| find.number);
        Ok(first.inspect(|find| self.result.schedules = find.number))
    }

    fn explain(&mut self, find: &Find, shrinks: bool) -> Result<(), Stop> {
        let _bar: Progress = Progress::new(1, "shrinking").ticking();
        let mut judge: Judge<'_> = Judge::new(self.built, &mut self.servers[0], &self.norm);
        let shrunk: Option<Schedule> = match shrinks {
            true => shrink(&mut judge, &find.schedule, &find.trial)?,
            false => None,
        };
        let is_short = |it: &&Schedule| it.switches.iter().all(|it| it.len() <= MOST_SWITCHES);
        for schedule in shrunk.iter().filter(is_short).chain([&find.schedule]) {
            let trial: Trial = judge.run(schedule)?;
            if trial.fails_like(&find.trial) {
                self.result.output = judge.server.output();
                let verdict: Verdict = judge.story(schedule, &trial)?;
                self.result.failure = Some(failure(find, schedule, &trial, Some(verdict)));
                break;
            }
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
        first_preemptions: find.trial.preemptions,
        repeats,
        story: verdict.story,
        diagnosis: verdict.failure,
        standstill: verdict.standstill,
    }
}
