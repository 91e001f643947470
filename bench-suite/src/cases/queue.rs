//! A bounded queue between producers (even threads) and consumers (odd ones).

use std::sync;

use anyhow::Result;
use lock_harness::workload::Spinner;
use raw_lock::lock_api::{Condvar, Mutex, MutexGuard, RawCondvar};

use super::{Sample, Setting, Tally};
use crate::team::{Clock, Outcome, Phase};

const CAPACITY: u64 = 16;

#[derive(Default)]
pub(crate) struct Queue {
    /// Items put, and items taken.
    moved: [u64; 2],
    closed: bool,
}

impl Queue {
    fn blocks(&self, side: usize) -> bool {
        !self.closed && self.moved[0] - self.moved[1] == [CAPACITY, 0][side]
    }
}

/// A mutex around a [`Queue`], and a condition variable for each side.
pub(crate) trait Monitor: Sync {
    fn new() -> Self;

    /// Runs `step` under the lock, once the queue does not block `side`.
    fn when_open<T>(&self, side: Option<usize>, step: impl FnOnce(&mut Queue) -> T) -> T;

    fn notify(&self, side: usize);
}

pub(crate) struct WithCondvar<C: RawCondvar>(Mutex<C::RawMutex, Queue>, [Condvar<C>; 2]);

impl<C: RawCondvar<RawMutex: Sync> + Sync> Monitor for WithCondvar<C> {
    fn new() -> Self {
        Self(Mutex::default(), Default::default())
    }

    fn when_open<T>(&self, side: Option<usize>, step: impl FnOnce(&mut Queue) -> T) -> T {
        let mut queue: MutexGuard<'_, C::RawMutex, Queue> = self.0.lock();
        if let Some(side) = side {
            self.1[side].wait_while(&mut queue, |queue| queue.blocks(side));
        }
        step(&mut queue)
    }

    fn notify(&self, side: usize) {
        self.1[side].notify_one();
    }
}

#[derive(Default)]
pub(crate) struct StdMonitor(sync::Mutex<Queue>, [sync::Condvar; 2]);

impl Monitor for StdMonitor {
    fn new() -> Self {
        Self::default()
    }

    fn when_open<T>(&self, side: Option<usize>, step: impl FnOnce(&mut Queue) -> T) -> T {
        let mut queue: sync::MutexGuard<'_, Queue> = self.0.lock().expect("no step panics");
        if let Some(side) = side {
            queue = self.1[side]
                .wait_while(queue, |queue| queue.blocks(side))
                .expect("as above");
        }
        step(&mut queue)
    }

    fn notify(&self, side: usize) {
        self.1[side].notify_one();
    }
}

pub(crate) fn measure<M: Monitor>(setting: &Setting) -> Result<Sample> {
    let monitor: M = M::new();
    let [inside, outside] =
        [setting.workload.inside_ns, setting.workload.outside_ns].map(Spinner::lasting);
    let body = |thread: usize, clock: &Clock| {
        let side: usize = thread % 2;
        let mut tally: Tally = Tally::default();
        let step = |queue: &mut Queue| {
            queue.moved[side] += u64::from(!queue.closed);
            inside.run();
            !queue.closed
        };
        while monitor.when_open(Some(side), step) {
            monitor.notify(1 - side);
            tally.total += 1;
            tally.timed += u64::from(clock.is(Phase::Timed));
            outside.run();
        }
        tally
    };
    let close = || {
        monitor.when_open(None, |queue| queue.closed = true);
        (0..setting.workload.threads).for_each(|thread| monitor.notify(thread % 2));
    };
    let outcome: Outcome<Tally> = setting.team().run(&body, &close)?;
    Sample::checked(
        outcome,
        monitor.when_open(None, |queue| queue.moved.iter().sum()),
    )
}
