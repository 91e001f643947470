//! Runs a program under many schedules, on every CPU of the host.

use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};
use std::{io, thread};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::build::Built;
use super::files::Files;
use super::judge::{Judge, Norm, Stop, Trial};
use super::server::Server;
use super::shared::Shared;
use super::shrink::shrink;
use crate::{Error, Failure, Request, Schedule, Searched, Settings, Verdict};

/// What the plain schedule is taken to need, until it has run.
const USUAL_STEPS: u64 = 1 << 23;
/// A command line with more would be too long. Such a failure is replayed by its seed.
const MOST_SWITCHES: usize = 1000;

pub(super) fn search(
    shared: &Shared,
    settings: &Settings,
    request: Request,
) -> Result<Searched, Error> {
    let cpus: u64 = thread::available_parallelism().map_or(1, NonZeroUsize::get) as u64;
    let count: u64 = match request {
        Request::Search { schedules, .. } => cpus.min(schedules),
        Request::Replay(_) => 1,
    };
    let first: Server = Server::start(shared, settings, shared.input.for_search()?)?;
    let servers =
        (0..count).map(|_| Server::start(shared, settings, shared.input.for_parallel_run()?));
    let mut search: Search<'_> = Search {
        built: &shared.built,
        files: &shared.files,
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
            refusal: None,
            was_serial: false,
            had_choices: false,
            expected_panics: Vec::new(),
            failure: None,
            output: Default::default(),
        },
    };
    match search.answer(first, &request) {
        Ok(()) => {}
        Err(Stop::Interrupted | Stop::Failed(Error::Interrupted(_))) => {
            search.result.was_interrupted = true
        }
        Err(Stop::Failed(error @ Error::NoRerun(_))) => {
            search.result.refusal = Some(error.to_string())
        }
        Err(Stop::Failed(error)) => return Err(error),
    }
    Ok(search.result)
}

/// It shows only on a terminal.
fn progress_bar(length: u64, message: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {bar:30} {percent}% {elapsed}");
    let bar: ProgressBar =
        ProgressBar::new(length).with_style(style.expect("the template is valid"));
    bar.enable_steady_tick(Duration::from_millis(500));
    bar.with_message(message)
        .with_finish(ProgressFinish::AndClear)
}

struct Search<'a> {
    built: &'a Built,
    files: &'a Files,
    servers: Vec<Server>,
    norm: Norm,
    start: Instant,
    result: Searched,
}

/// A run that has failed, or has touched a file beside another run.
struct Find {
    number: u64,
    schedule: Schedule,
    trial: Trial,
    output: [Vec<u8>; 2],
}

impl Search<'_> {
    fn judge(&mut self) -> Judge<'_> {
        Judge::new(
            self.built,
            Some(self.files),
            &mut self.servers[0],
            &self.norm,
        )
    }

    /// `first` has the user's own standard input.
    fn answer(&mut self, first: Server, request: &Request) -> Result<(), Stop> {
        let plain: Option<Find> = self.run_first(first)?;
        let find: Option<Find> = match *request {
            Request::Search { .. } if plain.is_some() => plain,
            Request::Search { schedules, seed } => self.explore(schedules, seed)?,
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
        let mut judge: Judge<'_> =
            Judge::new(self.built, Some(self.files), &mut server, &self.norm);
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
        self.norm = norm;
        let lines = self.norm.panics.iter().flatten().map(ToString::to_string);
        self.result.expected_panics = lines.collect();
        self.result.expected_panics.sort();
        self.result.expected_panics.dedup();
        Ok(None)
    }

    fn replay(&mut self, schedule: &Schedule) -> Result<Option<Find>, Stop> {
        let trial: Trial = self.judge().run(schedule)?;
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
        let bar: ProgressBar = progress_bar(schedules, "searching");
        if self.files.are_touched() {
            self.servers.truncate(1);
        }
        loop {
            let find: Option<Find> =
                self.sweep(self.result.schedules + 1..schedules + 1, seed, &bar)?;
            let Some(find) = find else { return Ok(None) };
            if self.servers.len() == 1 {
                return Ok(Some(find));
            } else if !self.files.are_touched() {
                if self.judge().run(&find.schedule)?.fault.is_some() {
                    return Ok(Some(find));
                }
                // It may have met another run at a port.
                self.result.was_serial = true;
            }
            self.servers.truncate(1);
            self.result.schedules = find.number - 1;
        }
    }

    /// Every schedule that has begun is finished, so the first failure is the same on any host.
    fn sweep(
        &mut self,
        numbers: Range<u64>,
        seed: u64,
        bar: &ProgressBar,
    ) -> Result<Option<Find>, Stop> {
        // All Relaxed: they guard no data, and the threads are joined.
        let [next, done]: [AtomicU64; 2] = [numbers.start, numbers.start - 1].map(AtomicU64::new);
        let had_choices: AtomicBool = AtomicBool::new(self.result.had_choices);
        let is_alone: bool = self.servers.len() == 1;
        let work = |server: &mut Server| {
            let files: Option<&Files> = is_alone.then_some(self.files);
            let mut judge: Judge<'_> = Judge::new(self.built, files, server, &self.norm);
            let _end_all = scopeguard::guard((), |()| next.store(numbers.end, Relaxed));
            while let number = next.fetch_add(1, Relaxed)
                && numbers.contains(&number)
            {
                let schedule: Schedule = Schedule {
                    seed: seed.wrapping_add(number - 2),
                    switches: None,
                };
                let trial: Trial = judge.run(&schedule)?;
                bar.set_position(done.fetch_add(1, Relaxed) + 1);
                had_choices.fetch_or(trial.preemptions != 0, Relaxed);
                if trial.fault.is_some() || (!is_alone && self.files.are_touched()) {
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
        let _bar: ProgressBar = progress_bar(1, "shrinking");
        let mut judge: Judge<'_> = Judge::new(
            self.built,
            Some(self.files),
            &mut self.servers[0],
            &self.norm,
        );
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
