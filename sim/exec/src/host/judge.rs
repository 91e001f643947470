//! Runs a schedule, and tells whether the program failed in it.

use std::cell::LazyCell;
use std::collections::BTreeSet;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use sim_model::Source;

use super::build::Built;
use super::code::Lines;
use super::files::Files;
use super::mailbox::{Mailbox, Notes, Panic, Task, digest};
use super::server::Server;
use crate::record::{Call, Owner};
use crate::schedule::Switch;
use crate::{Error, Fault, Schedule, Verdict};

/// Where std starts and ends threads, counts references and looks for poison. A short test has ten
/// times as many points there as in its own code.
const BOOKKEEPING: [&str; 7] = [
    "std/src/thread/current.rs",
    "std/src/thread/id.rs",
    "std/src/thread/lifecycle.rs",
    "std/src/thread/scoped.rs",
    "/stack_overflow",
    "alloc/src/sync.rs",
    "std/src/sync/poison.rs",
];

/// Why a search stops early.
pub(super) enum Stop {
    OutOfTime,
    Failed(Error),
}

impl<E: Into<Error>> From<E> for Stop {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

/// What the plain schedule does, and so what is taken to be normal.
#[derive(Default)]
pub(super) struct Expected {
    pub(super) steps: u64,
    /// It is a `#[should_panic]` test, so libtest alone judges its panics.
    pub(super) should_panic: bool,
    /// `None` is a line that is not known.
    pub(super) panics: Vec<Option<Source>>,
    /// Its points' places in [`BOOKKEEPING`].
    pub(super) bookkeeping: BTreeSet<u32>,
}

/// One run of a schedule.
pub(super) struct Trial {
    pub(super) schedule: Schedule,
    pub(super) status: ExitStatus,
    pub(super) fault: Option<Fault>,
    /// The line and the digest of the first panic that is not normal.
    pub(super) panic: Option<(Option<Source>, u64)>,
    pub(super) steps: u64,
    /// The places in the code of a race or a use of freed memory.
    places: Option<[u32; 2]>,
    pub(super) preemptions: u64,
    pub(super) stale_reads: u64,
    pub(super) threads: u64,
    crash: u32,
}

impl Trial {
    pub(super) fn fails_like(&self, other: &Self) -> bool {
        (self.fault, self.places) == (other.fault, other.places)
            && self.panic.map(|it| it.0) == other.panic.map(|it| it.0)
    }
}

/// A server has only one at a time.
pub(super) struct Judge<'a> {
    server: &'a Server,
    /// Set if no other judge is at work, so that they can be reset before each run.
    files: Option<&'a Files>,
    expected: &'a Expected,
    suppressions: &'a [String],
    /// Most runs never panic, and so never need it.
    lines: LazyCell<Lines, Box<dyn FnOnce() -> Lines + 'a>>,
}

impl<'a> Judge<'a> {
    pub(super) fn new(
        built: &'a Built,
        files: Option<&'a Files>,
        server: &'a Server,
        expected: &'a Expected,
        suppressions: &'a [String],
    ) -> Self {
        let mailbox: &Mailbox = server.mailbox;
        mailbox.task.plain_steps.store(expected.steps, Relaxed);
        mailbox.bookkeeping.clear();
        (expected.bookkeeping.iter()).for_each(|&place| mailbox.bookkeeping.push([place]));
        let load = || Lines::new(&built.invocation.executable, built.workspace.clone());
        Self {
            server,
            files,
            expected,
            suppressions,
            lines: LazyCell::new(Box::new(load)),
        }
    }

    pub(super) fn run(&self, schedule: &Schedule) -> Result<Trial, Stop> {
        self.run_until(schedule, None)
    }

    pub(super) fn run_until(
        &self,
        schedule: &Schedule,
        deadline: Option<Instant>,
    ) -> Result<Trial, Stop> {
        self.files.map_or(Ok(()), Files::reset)?;
        let status: ExitStatus = self.server.run(schedule, deadline)?;
        if status.signal() == Some(libc::SIGKILL) && deadline.is_some_and(|it| Instant::now() > it)
        {
            return Err(Stop::OutOfTime);
        }
        let notes: &Notes = &self.server.mailbox.notes;
        let violation: Option<(Fault, [u32; 2])> = notes.violation();
        let panic: Option<(Option<Source>, u64)> = self
            .panics()
            .filter(|_| violation.is_none() && !self.expected.should_panic)
            .find(|it| !self.expected.panics.contains(&it.0));
        let fault: Option<Fault> = match status.code() {
            _ if let Some((fault, _)) = violation => Some(fault),
            _ if panic.is_some() => Some(Fault::Panic),
            _ if notes.is_stuck.load(Relaxed) => Some(Fault::Deadlock),
            None => Some(Fault::Crash),
            Some(code) => (code != 0).then_some(Fault::ExitCode),
        };
        Ok(Trial {
            schedule: schedule.clone(),
            status,
            fault,
            panic,
            steps: notes.steps.load(Relaxed),
            places: violation.map(|it| it.1),
            stale_reads: notes.stale_reads.load(Relaxed),
            threads: notes.threads.load(Relaxed),
            preemptions: notes.preemptions.load(Relaxed),
            crash: notes.crash.load(Relaxed),
        })
    }

    /// The latest run's, each with its line and its digest.
    fn panics(&self) -> impl Iterator<Item = (Option<Source>, u64)> {
        let calls = |panic: Panic| panic.into_iter().flat_map(|it| self.lines.of_call(it));
        let counts =
            move |panic: &Panic| !calls(*panic).any(|call| call.matches(self.suppressions));
        let describe = move |panic: Panic| {
            let own: Option<&Call> = calls(panic).find(|call| call.owner < Owner::Std);
            (own.map(|call| call.source), digest(panic))
        };
        let notes: &Notes = &self.server.mailbox.notes;
        notes.panics.iter().filter(counts).map(describe)
    }

    /// What the latest run has done, in so many steps.
    pub(super) fn expected(&self, steps: u64) -> Expected {
        let is_bookkeeping = |&place: &u32| {
            let calls = self.lines.of_call(place).iter();
            (calls.take_while(|call| call.owner >= Owner::Std))
                .any(|call| BOOKKEEPING.iter().any(|it| call.source.file.contains(it)))
        };
        let [printed, _]: [Vec<u8>; 2] = self.server.output();
        let should_panic: bool = memchr::memmem::find(&printed, b" - should panic ... ").is_some();
        let visited = self.server.mailbox.visited.iter().flatten();
        Expected {
            steps,
            should_panic,
            panics: (self.panics().filter(|_| !should_panic))
                .map(|it| it.0)
                .collect(),
            bookkeeping: visited.filter(is_bookkeeping).collect(),
        }
    }

    /// Those that took effect in the latest run.
    pub(super) fn switches(&self) -> Vec<Switch> {
        self.server.mailbox.log.iter().map(Switch::from).collect()
    }

    /// A run that only has to show whether it fails like `trial`. It may take a long spin for an endless one.
    pub(super) fn run_with_short_limits(
        &self,
        schedule: &Schedule,
        trial: &Trial,
    ) -> Result<Trial, Stop> {
        let task: &Task = &self.server.mailbox.task;
        task.has_short_limits.store(true, Relaxed);
        self.run_to_fault(schedule, trial)
    }

    /// Runs the schedule of `trial` again.
    pub(super) fn story(&self, trial: &Trial) -> Result<Verdict, Stop> {
        let task: &Task = &self.server.mailbox.task;
        if trial.fault == Some(Fault::Crash) {
            task.last_step.store(trial.steps, Relaxed);
            task.crash.store(trial.crash, Relaxed);
        }
        task.wants_story.store(true, Relaxed);
        self.run_to_fault(&trial.schedule, trial)?;
        Ok(self.server.session.take_verdict())
    }

    fn run_to_fault(&self, schedule: &Schedule, trial: &Trial) -> Result<Trial, Stop> {
        let task: &Task = &self.server.mailbox.task;
        task.fatal_panic
            .store(trial.panic.map_or(0, |it| it.1), Relaxed);
        let _next_is_whole = scopeguard::guard((), |()| task.ask_for_whole_run());
        self.run(schedule)
    }
}
