//! What a simulated thread can do. Each function runs on the thread's fiber, and may suspend it.

use std::cell::Cell;
use std::panic::Location;
use std::sync::atomic::Ordering::{self, Relaxed};

use raw_lock::{Hardware, Pace, Rmw, Word};

use super::observer::{Access, Happening, Operation};
use super::prices::Prices;
use super::waiting::Probe;
use super::{Core, Engine, Failure, Time};
use crate::model::ambient::ambient;
use crate::model::fibers::suspend;

ambient!(pub(crate) Engine<'_>);

type Source = &'static Location<'static>;

/// Lets others run until the core, which has said what it waits for, can go on.
fn wait() {
    let is_next: bool = with(|engine| {
        let core: usize = engine.current;
        if !engine.stopped {
            engine.dispatch();
        }
        engine.current == core && !engine.stopped
    });
    if !is_next {
        suspend();
    }
}

/// Waits for as long as `ready` says that the core must.
#[inline(always)]
fn until(mut ready: impl FnMut(&mut Engine<'_>) -> bool) {
    while !with(&mut ready) {
        wait();
    }
}

/// Lets everything happen that is due before the core's own time.
#[inline]
pub(crate) fn take_turn() {
    if !with(|engine| engine.step() && engine.has_turn()) {
        wait();
    }
}

#[inline(always)]
fn begin(operation: Operation, address: usize, location: Source) -> Access {
    take_turn();
    with(|engine| {
        // Accesses come in runs on one line.
        let bits: u32 = engine.prices.line_bits;
        let line: usize = match &engine.cores[engine.current].last_access {
            Some(last) if last.address >> bits == address >> bits => last.line,
            _ => engine.line_at(address),
        };
        let access: Access = Access {
            operation,
            address,
            line,
            location,
        };
        engine.accesses += 1;
        engine.cores[engine.current].last_access = Some(access);
        access
    })
}

/// Ends the run.
pub(crate) fn fail(failure: Failure) -> ! {
    with(|engine| engine.fail(failure));
    loop {
        suspend();
    }
}

/// Spends time without an access, once all earlier instructions have completed.
pub(crate) fn work(time: Time) {
    if time == 0 {
        return;
    }
    until(|engine| engine.is_settled());
    with(|engine| {
        engine.spend(time);
        engine.working_until = engine.working_until.max(engine.time());
    });
}

pub(crate) fn spend(price: impl FnOnce(&Prices) -> Time) {
    with(|engine| engine.spend(price(&engine.prices)));
    take_turn();
}

/// Spends time between two attempts.
pub(crate) fn rest(price: impl FnOnce(&Prices) -> Time) {
    with(|engine| engine.cores[engine.current].predictor.pause());
    spend(price);
}

pub(crate) fn load<T: Word>(cell: &Hardware<T>, location: Source) -> (T, Access) {
    let access: Access = begin(Operation::Load, cell.address(), location);
    loop {
        if let Some(value) = with(|engine| engine.try_load(access, cell.load(Relaxed).to_bits())) {
            return (T::from_bits(value), access);
        }
        wait();
    }
}

/// `write` changes host memory, and returns the old and new values.
fn store_with(address: usize, location: Source, write: &dyn Fn() -> Option<(u64, u64)>) {
    let access: Access = begin(Operation::Store, address, location);
    let mut values: Option<Option<(u64, u64)>> = None;
    until(|engine| {
        if values.is_none() {
            engine.buffer(access, *values.insert(write()));
            engine.spend(engine.prices.store);
        }
        engine.drained_to(engine.machine.parameters.cache.store_buffer as usize)
    });
}

pub(crate) fn store<T: Word>(cell: &Hardware<T>, value: T, order: Ordering, location: Source) {
    if order != Relaxed {
        with(|engine| engine.spend(engine.prices.release));
    }
    store_with(cell.address(), location, &|| {
        let old: T = cell.load(Relaxed);
        cell.store(value, Relaxed);
        Some((old.to_bits(), value.to_bits()))
    });
    if order == Ordering::SeqCst {
        fence();
    }
}

/// The line is asked for while earlier stores drain.
fn begin_modify(address: usize, location: Source) -> Access {
    with(|engine| engine.await_atomic());
    let access: Access = begin(Operation::Rmw, address, location);
    with(|engine| {
        if !engine.cores[engine.current].stores.is_empty() {
            engine.prefetch(engine.current, access);
            engine.speculate(access);
        }
    });
    until(|engine| engine.drained_to(0) && engine.obtain(access));
    access
}

pub(crate) fn modify<T: Word>(cell: &Hardware<T>, rmw: Rmw<T>, location: Source) -> Result<T, T> {
    let access: Access = begin_modify(cell.address(), location);
    with(|engine| {
        // Another core's buffered store comes after this write, so host memory keeps its value.
        let visible: Option<&mut u64> = engine.hidden(access).map(|(word, _)| &mut word.visible);
        let old: T = visible
            .as_ref()
            .map_or_else(|| cell.load(Relaxed), |bits| T::from_bits(**bits));
        let new: Option<T> = rmw.apply(old);
        match (new, visible) {
            (Some(new), Some(visible)) => *visible = new.to_bits(),
            (Some(new), None) => cell.store(new, Relaxed),
            (None, _) => {}
        }
        engine.end_modify(access, old.to_bits(), new.map(T::to_bits));
        new.map(|_| old).ok_or(old)
    })
}

impl Engine<'_> {
    /// `latest` is the value in host memory.
    #[inline]
    pub(super) fn try_load(&mut self, access: Access, latest: u64) -> Option<u64> {
        let value: u64 = match self.hidden(access) {
            Some((_, true)) => latest,
            word => {
                let value: u64 = word.map_or(latest, |(word, _)| word.visible);
                self.obtain(access).then_some(value)?
            }
        };
        self.report(Happening::Access {
            access,
            read: Some(value),
            written: None,
        });
        self.spend(self.prices.load);
        Some(value)
    }

    fn end_modify(&mut self, access: Access, old: u64, written: Option<u64>) {
        self.report(Happening::Access {
            access,
            read: Some(old),
            written,
        });
        self.alert_watchers(access.line);
        self.cores[self.current].atomic_until = self.now + self.prices.atomic;
        // A waiting request gets in just before the core's next atomic.
        self.lines[access.line].locked_until = self.now + self.prices.atomic - 1;
        let Prices { load, atomic, .. } = self.prices;
        let shields: bool = self.machine.parameters.interconnect.atomics_shield_stores;
        self.spend(if shields { load.min(atomic) } else { atomic });
    }

    fn await_atomic(&mut self) {
        let core: &mut Core = &mut self.cores[self.current];
        core.time = core.time.max(core.atomic_until);
    }
}

pub(crate) fn poll<T: Word>(
    cell: &Hardware<T>,
    pace: Pace,
    done: &dyn Fn(T) -> bool,
    location: Source,
) -> Result<T, T> {
    let (mut value, access): (T, Access) = load(cell, location);
    if !done(value) {
        let probe: Probe<'_> = Probe {
            access,
            latest: &|| cell.load(Relaxed).to_bits(),
            done: &|bits| done(T::from_bits(bits)),
            value: Cell::new(value.to_bits()),
        };
        // SAFETY: `wait` returns only when the core is the current one.
        if with(|engine| unsafe { engine.begin_poll(&probe, pace) }) {
            wait();
            value = T::from_bits(probe.value.get());
        }
    }
    if done(value) { Ok(value) } else { Err(value) }
}

fn drain() {
    take_turn();
    until(|engine| engine.drained_to(0));
}

pub(crate) fn fence() {
    with(|engine| engine.await_atomic());
    drain();
    with(|engine| engine.spend(engine.prices.atomic));
}

pub(crate) fn sleep(cell: &Hardware<u32>, expected: u32, deadline: Option<Time>, location: Source) {
    drain();
    spend(|prices| prices.system_call);
    if load(cell, location).0 == expected {
        with(|engine| engine.fall_asleep(cell.address(), deadline));
        wait();
    }
}

pub(crate) fn wake(address: usize) {
    drain();
    take_turn();
    with(|engine| engine.wake(address));
}

pub(crate) fn handshake() {
    drain();
    take_turn();
    with(|engine| engine.handshake());
}

/// Reads and then writes a word whose value is not modelled, waiting for neither.
pub(crate) fn update(address: usize, location: Source) {
    let read: Access = begin(Operation::Load, address, location);
    with(|engine| {
        engine.progress();
        engine.read_ahead(read);
    });
    store_with(address, location, &|| None);
}
