//! One lock under one workload on one machine.

mod orders;
mod tally;
#[cfg(test)]
mod tests;
mod thread;

use std::cell::RefCell;
use std::mem::ManuallyDrop;

use raw_lock::{Platform, RawLock};

use lock_harness::catalogue::{Counter, Lock, LockFamily, Visitor};
use lock_harness::workload::{InvalidWorkload, Shared, Workload};

use super::milestone::Milestone;
use super::platform::{self, Heard, Simulated, announce};
use crate::model::engine::operations::with;
use crate::model::engine::{Engine, Failure};
use crate::model::machine::{InvalidMachine, Machine, Placement};
use crate::source::places::Region;
pub use tally::Outcome;
use tally::Tally;
use thread::Thread;

/// A workload on a machine, ready to run any lock. The same one always gives the same result.
#[derive(Clone, Copy, Debug)]
pub struct Simulation<'a> {
    pub(crate) machine: &'a Machine,
    pub(crate) workload: Workload,
    pub(crate) placement: Placement,
    pub(crate) cpus: Option<usize>,
}

/// Why a simulation gave no result.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The workload has a value out of range.
    #[error(transparent)]
    Workload(#[from] InvalidWorkload),
    /// Each thread needs a CPU of its own, unless [`Simulation::on_cpus`] has them share.
    #[error(
        "threads is {threads}, but must be from 1 to {cpus}, the CPUs of machine {machine}; with --cpus, threads share them"
    )]
    #[non_exhaustive]
    TooManyThreads {
        /// The threads asked for.
        threads: usize,
        /// The machine's CPUs.
        cpus: usize,
        /// The machine's name.
        machine: String,
    },
    /// The machine does not have so many CPUs.
    #[error(transparent)]
    Cpus(#[from] InvalidMachine),
    /// The run would outlast the simulated clock.
    #[error(
        "the run would take more than 50 simulated days; ask for fewer acquisitions or less work"
    )]
    TooLong,
    /// Threads wait for something that no other will do. The text says where each one is.
    #[error("deadlock {0}")]
    Deadlock(String),
    /// Threads keep running, but none gets the lock. The text says where each one is.
    #[error("livelock: millions of steps without an acquisition, {0}")]
    Livelock(String),
    /// Two threads held the lock at once.
    #[error("mutual exclusion is broken: {0}")]
    Exclusion(String),
    /// The host has no memory for a thread's stack.
    #[error("cannot map a simulated thread's stack: {0}")]
    Host(std::io::Error),
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Deadlock(text) => Self::Deadlock(text),
            Failure::Livelock(text) => Self::Livelock(text),
            Failure::Reported(text) => Self::Exclusion(text),
            Failure::OutOfTime => Self::TooLong,
            Failure::NoStack(error) => Self::Host(error),
        }
    }
}

type Locks<F> = Shared<Counter<F, Simulated>, Simulated>;

/// Dropped only if it is taken.
type Leaky<T> = ManuallyDrop<RefCell<Option<T>>>;

impl<'a> Simulation<'a> {
    /// Thread `i` runs on CPU `i`.
    pub fn new(machine: &'a Machine, workload: Workload) -> Self {
        Self {
            machine,
            workload,
            placement: Placement::default(),
            cpus: None,
        }
    }

    /// The same, with threads placed another way.
    #[must_use]
    pub fn placed(self, placement: Placement) -> Self {
        Self { placement, ..self }
    }

    /// The same, on only so many of the machine's CPUs. More threads than that share them,
    /// and then the default number of acquisitions is enough to span many time slices.
    #[must_use]
    pub fn on_cpus(self, cpus: usize) -> Self {
        Self {
            cpus: Some(cpus),
            ..self
        }
    }

    /// Runs a lock of the catalogue once, with its threads in the order that the seed gives.
    pub fn run(&self, lock: Lock) -> Result<Outcome, Error> {
        self.observe_named(lock, None)
    }

    /// Runs a lock of your own.
    pub fn run_custom<F: LockFamily>(&self) -> Result<Outcome, Error> {
        self.observe::<F>(<F::Lock<Simulated>>::NAME, None)
    }

    /// Finds what would stop the run from starting.
    pub(crate) fn validate(&self) -> Result<(), Error> {
        const LONGEST_NS: u128 = 50 * 24 * 3600 * 1_000_000_000;
        let Workload {
            threads,
            inside_ns,
            outside_ns,
            ..
        } = self.workload;
        self.workload.validate()?;
        if let Some(cpus) = self.cpus {
            self.machine.check_cpus(cpus)?;
        } else if threads > self.machine.cpus() {
            let machine: String = self.machine.name.clone();
            return Err(Error::TooManyThreads {
                threads,
                cpus: self.machine.cpus(),
                machine,
            });
        }
        let work_ns: u128 =
            u128::from(self.total_acquisitions()) * u128::from(inside_ns + outside_ns);
        if work_ns > LONGEST_NS {
            Err(Error::TooLong)
        } else {
            Ok(())
        }
    }

    /// With those of the warm-up.
    pub(crate) fn total_acquisitions(&self) -> u64 {
        let (warm_up, counted): (u64, u64) = tally::lengths(&self.lengthened());
        warm_up + counted
    }

    /// The workload, by default long enough to span many ticks if its threads share CPUs.
    fn lengthened(&self) -> Workload {
        const TICKS: f64 = 20.0;
        const MOST: f64 = 500_000.0;
        let mut workload: Workload = self.workload;
        if let Some(cpus) = self.cpus.filter(|&cpus| workload.threads > cpus) {
            let work_ns: f64 = workload.inside_ns as f64 + workload.outside_ns as f64;
            let wanted: f64 =
                TICKS * self.machine.parameters.scheduler.tick_ns * cpus as f64 / work_ns;
            let least: u64 = tally::lengths(&workload).1;
            workload
                .acquisitions
                .get_or_insert(least.max(wanted.min(MOST) as u64));
        }
        workload
    }

    /// The CPUs that the threads run on.
    pub(crate) fn cpus(&self) -> Vec<usize> {
        let mut cpus: Vec<usize> = self.machine.topology.order(self.placement);
        cpus.truncate(self.workload.threads.min(self.cpus.unwrap_or(usize::MAX)));
        cpus
    }

    pub(crate) fn observe_named(&self, lock: Lock, listener: Heard<'_>) -> Result<Outcome, Error> {
        struct Run<'a, 'b>(&'a Simulation<'a>, Lock, Heard<'b>);
        impl Visitor for Run<'_, '_> {
            type Output = Result<Outcome, Error>;

            fn visit<F: LockFamily>(self) -> Self::Output {
                self.0.observe::<F>(self.1.name(), self.2)
            }
        }
        lock.visit(Run(self, lock, listener))
    }

    pub(crate) fn observe<F: LockFamily>(
        &self,
        name: &'static str,
        listener: Heard<'_>,
    ) -> Result<Outcome, Error> {
        self.validate()?;
        let workload: &Workload = &self.workload;
        let tally: RefCell<Tally> = RefCell::new(Tally::new(&self.lengthened(), F::SETTLES_AFTER));
        let locks: Leaky<Locks<F>> = ManuallyDrop::new(RefCell::new(Some(Shared::new(workload))));
        let thread = |number: usize| {
            if let Some(locks) = &*locks.borrow() {
                if number == 0 {
                    introduce(locks);
                }
                locks
                    .worker(number)
                    .run(&mut Thread::new(number, workload, &tally));
                // With a share of 0, thread 0 stops before the others have begun.
                if tally.borrow().is_complete() {
                    locks.close();
                }
            }
        };
        let finish = || drop(locks.take());
        // SAFETY: only `finish` drops the locks, and `LockFamily` promises that they keep nothing.
        let engine: Engine<'_> = unsafe {
            platform::run(
                self.machine,
                self.cpus(),
                workload.threads,
                workload.seed,
                listener.map(|it| it as _),
                &thread,
                finish,
            )
        }?;
        Ok(tally.borrow().outcome(name, &engine))
    }
}

/// Tells the listener what is where.
fn introduce<F: LockFamily>(locks: &Locks<F>) {
    describe(locks, |address: usize, size: usize, region: Region| {
        with(|engine| {
            announce(
                engine,
                Milestone::Region {
                    address,
                    size,
                    region,
                },
            )
        });
    });
    for address in locks.pacing_addresses() {
        with(|engine| engine.ignore(address));
    }
}

/// Gives `name` the address and size of each region, and has the locks label their fields.
pub(crate) fn describe<F: LockFamily, P: Platform, Pacing: Platform>(
    locks: &Shared<Counter<F, P>, Pacing>,
    name: impl Fn(usize, usize, Region),
) {
    for (lock, Counter(mutex)) in locks.mutexes().enumerate() {
        // SAFETY: the raw lock is only asked for its names, never unlocked.
        let raw: &F::Lock<P> = unsafe { mutex.raw() };
        name(
            std::ptr::from_ref(raw).addr(),
            size_of_val(raw),
            Region::Lock(lock),
        );
        name(
            mutex.data_ptr().addr(),
            size_of::<u64>(),
            Region::Counter(lock),
        );
        raw.label_fields();
        for (index, address) in locks.line_addresses(lock).enumerate() {
            name(
                address,
                size_of::<u64>(),
                Region::SharedLine { lock, index },
            );
        }
    }
    for address in locks.pacing_addresses() {
        name(address, size_of::<usize>(), Region::Pacing);
    }
}
