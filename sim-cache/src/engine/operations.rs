//! What a simulated thread can do. Each function runs on the thread's fiber, and may suspend it.

use std::panic::Location;
use std::sync::atomic::Ordering::{self, Relaxed};

use raw_lock::{Hardware, Pace, Rmw, Word};

use super::observer::{Access, Happening, Operation};
pub(crate) use super::platform::with;
use super::prices::Prices;
use super::{Engine, Failure, Time};
use crate::threads::suspend;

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

#[inline]
fn begin(operation: Operation, address: usize, location: Source) -> Access {
    take_turn();
    with(|engine| {
        let access: Access = engine.access(operation, address, location);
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

/// Spends time on something other than the lock.
pub(crate) fn work(time: Time) {
    with(|engine| {
        engine.spend(time);
        engine.working_until = engine.working_until.max(engine.time());
    });
}

pub(super) fn spend(price: impl FnOnce(&Prices) -> Time) {
    with(|engine| engine.spend(price(&engine.prices)));
    take_turn();
}

/// Waits until the word can be read. Returns its value if that is not the one in host memory.
fn begin_load(address: usize, location: Source) -> (Access, Option<u64>) {
    let access: Access = begin(Operation::Load, address, location);
    let mut older: Option<u64> = None;
    until(|engine| match engine.hidden(access) {
        Some((_, true)) => {
            older = None;
            true
        }
        word => {
            older = word.map(|(word, _)| word.visible);
            engine.obtain(access)
        }
    });
    (access, older)
}

fn end_load(access: Access, read: Option<u64>) {
    with(|engine| {
        engine.report(Happening::Access {
            access,
            read,
            written: None,
        });
        engine.spend(engine.prices.load);
    });
}

pub(super) fn load<T: Word>(cell: &Hardware<T>, location: Source) -> (T, usize) {
    let (access, older): (Access, Option<u64>) = begin_load(cell.address(), location);
    let value: T = older.map_or_else(|| cell.load(Relaxed), T::from_bits);
    end_load(access, Some(value.to_bits()));
    (value, access.line)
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

pub(super) fn store<T: Word>(cell: &Hardware<T>, value: T, order: Ordering, location: Source) {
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
    let access: Access = begin(Operation::Rmw, address, location);
    with(|engine| {
        if !engine.cores[engine.current].stores.is_empty() {
            engine.prefetch(access);
        }
    });
    until(|engine| engine.drained_to(0) && engine.obtain(access));
    access
}

pub(super) fn modify<T: Word>(cell: &Hardware<T>, rmw: Rmw<T>, location: Source) -> Result<T, T> {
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
    fn end_modify(&mut self, access: Access, old: u64, written: Option<u64>) {
        self.report(Happening::Access {
            access,
            read: Some(old),
            written,
        });
        self.alert_watchers(access.line);
        self.spend(self.prices.atomic);
    }
}

pub(super) fn poll<T: Word>(
    cell: &Hardware<T>,
    pace: Pace,
    done: &dyn Fn(T) -> bool,
    location: Source,
) -> Result<T, T> {
    let mut fresh: Option<Pace> = Some(pace);
    loop {
        let (value, line): (T, usize) = load(cell, location);
        if done(value) {
            if fresh.is_none() {
                with(|engine| engine.spend(engine.prices.spin_exit));
            }
            return Ok(value);
        }
        if !with(|engine| engine.watch(line, fresh.take())) {
            return Err(value);
        }
        wait();
    }
}

fn drain() {
    take_turn();
    until(|engine| engine.drained_to(0));
}

pub(super) fn fence() {
    drain();
    with(|engine| engine.spend(engine.prices.atomic));
}

pub(super) fn sleep(cell: &Hardware<u32>, expected: u32, deadline: Option<Time>, location: Source) {
    drain();
    spend(|prices| prices.system_call);
    if load(cell, location).0 == expected {
        with(|engine| engine.fall_asleep(cell.address(), deadline));
        wait();
    }
}

pub(super) fn wake(address: usize) {
    drain();
    take_turn();
    with(|engine| engine.wake(address));
}

pub(super) fn handshake() {
    drain();
    take_turn();
    with(|engine| engine.handshake());
}

/// Reads and then writes each of these protected words. The reads' misses overlap, as they do on
/// an out-of-order core.
pub(crate) fn update(words: &[(usize, Source)]) {
    /// The most misses that a core has under way.
    const AHEAD: usize = 16;
    let mut asked: usize = 0;
    for (index, &(address, location)) in words.iter().enumerate() {
        if words.len() > 1 {
            take_turn();
            let until: usize = words.len().min(index + AHEAD);
            with(|engine| {
                engine.progress();
                for &(address, location) in &words[asked..until] {
                    let access: Access = engine.access(Operation::Load, address, location);
                    engine.prefetch(access);
                }
            });
            asked = until;
        }
        end_load(begin_load(address, location).0, None);
        store_with(address, location, &|| None);
    }
}
