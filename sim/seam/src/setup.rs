//! One lock under one workload on one machine.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::ptr;

use lock_harness::catalogue::{Counter, Lock, LockFamily, Visitor};
use lock_harness::workload::{Shared, Workload};
use raw_lock::{Platform, RawLock};
use sim_machine::{Machine, Placement};
use sim_model::engine::Engine;
use sim_model::engine::operations::with;

use super::milestone::Milestone;
use super::platform::{self, OptionalListener, Simulated, announce};
use crate::Region;
use crate::error::Error;
use crate::tally::{self, Outcome, Tally};
use crate::thread::Thread;

/// A workload on a machine, ready to run any lock. The same one always gives the same result.
#[derive(Clone, Copy, Debug)]
pub struct Setup<'a> {
    /// The machine.
    pub machine: &'a Machine,
    /// What its threads do.
    pub workload: Workload,
    /// Which CPU each gets.
    pub placement: Placement,
    /// If set, the threads share only so many CPUs.
    pub cpus: Option<usize>,
}

type Locks<F> = Shared<Counter<F, Simulated>, Simulated>;

/// Dropped only if it is taken.
type Leaky<T> = ManuallyDrop<RefCell<Option<T>>>;

impl<'a> Setup<'a> {
    /// Thread `i` runs on CPU `i`.
    pub fn new(machine: &'a Machine, workload: Workload) -> Self {
        Self {
            machine,
            workload,
            placement: Placement::default(),
            cpus: None,
        }
    }

    /// Runs a lock of the catalogue once, with its threads in the order that the seed gives.
    pub fn run(&self, lock: Lock) -> Result<Outcome, Error> {
        self.observe(lock, None)
    }

    /// Finds what would stop the run from starting.
    pub fn validate(&self) -> Result<(), Error> {
        const LONGEST_NS: u128 = 50 * 24 * 3600 * 1_000_000_000;
        let (workload, threads): (&Workload, usize) = (&self.workload, self.workload.threads);
        workload.validate()?;
        if let Some(cpus) = self.cpus {
            self.machine.check_cpus(cpus)?;
        } else if threads > self.machine.cpus() {
            let machine: String = self.machine.name().to_owned();
            return Err(Error::TooManyThreads {
                threads,
                cpus: self.machine.cpus(),
                machine,
            });
        }
        let (warm_up, counted): (u64, u64) = tally::lengths(&self.lengthened());
        let work_ns: u64 = workload.inside_ns + workload.outside_ns;
        if u128::from(warm_up + counted) * u128::from(work_ns) > LONGEST_NS {
            return Err(Error::TooLong);
        }
        Ok(())
    }

    /// The workload, by default long enough to span many ticks if its threads share CPUs.
    pub(crate) fn lengthened(&self) -> Workload {
        const TICKS: f64 = 20.0;
        const MOST: f64 = 500_000.0;
        let mut workload: Workload = self.workload;
        if let Some(cpus) = self.cpus.filter(|&cpus| workload.threads > cpus) {
            let work_ns: f64 = workload.inside_ns as f64 + workload.outside_ns as f64;
            let wanted: f64 =
                TICKS * self.machine.parameters().scheduler.tick_ns * cpus as f64 / work_ns;
            let least: u64 = tally::lengths(&workload).1;
            workload
                .acquisitions
                .get_or_insert(least.max(wanted.min(MOST) as u64));
        }
        workload
    }

    /// The CPUs that the threads run on.
    pub fn cpus(&self) -> Vec<usize> {
        let count: usize = self.workload.threads.min(self.cpus.unwrap_or(usize::MAX));
        self.machine.first_cpus(self.placement, count)
    }

    /// As [`run`](Self::run), for a listener.
    pub fn observe(&self, lock: Lock, listener: OptionalListener<'_>) -> Result<Outcome, Error> {
        struct Run<'a, 'b>(&'a Setup<'a>, Lock, OptionalListener<'b>);
        impl Visitor for Run<'_, '_> {
            type Output = Result<Outcome, Error>;

            fn visit<F: LockFamily>(self) -> Self::Output {
                self.0.run_as::<F>(self.1.name(), self.2)
            }
        }
        lock.visit(Run(self, lock, listener))
    }

    /// Runs a lock that is not in the catalogue.
    pub fn observe_custom<F: LockFamily>(
        &self,
        listener: OptionalListener<'_>,
    ) -> Result<Outcome, Error> {
        self.run_as::<F>(<F::Lock<Simulated>>::NAME, listener)
    }

    fn run_as<F: LockFamily>(
        &self,
        name: &'static str,
        listener: OptionalListener<'_>,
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
        }
        .map_err(Error::of)?;
        Ok(tally.borrow().outcome(name, &engine))
    }
}

/// Tells the listener what is where.
fn introduce<F: LockFamily>(locks: &Locks<F>) {
    describe(locks, |address: usize, size: usize, region: Region| {
        with(|engine| announce(engine, Milestone::Region(address, size, region)));
    });
    for address in locks.pacing_addresses() {
        with(|engine| engine.ignore(address));
    }
}

/// Gives `name` the address and size of each region, and has the locks label their fields.
pub fn describe<F: LockFamily, P: Platform, Pacing: Platform>(
    locks: &Shared<Counter<F, P>, Pacing>,
    name: impl Fn(usize, usize, Region),
) {
    const WORD: usize = size_of::<u64>();
    for (lock, Counter(mutex)) in locks.mutexes().enumerate() {
        // SAFETY: the raw lock is only asked for its names, never unlocked.
        let raw: &F::Lock<P> = unsafe { mutex.raw() };
        let (start, counter): (usize, usize) = (ptr::from_ref(raw).addr(), mutex.data_ptr().addr());
        name(start, size_of_val(raw), Region::Lock(lock));
        name(counter, WORD, Region::Counter(lock));
        raw.label_fields();
        for (index, address) in locks.line_addresses(lock).enumerate() {
            name(address, WORD, Region::SharedLine { lock, index });
        }
    }
    for address in locks.pacing_addresses() {
        name(address, size_of::<usize>(), Region::Pacing);
    }
}
