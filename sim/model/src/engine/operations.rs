//! What a simulated thread can do. Each function runs on the thread's fiber, and may suspend it.

use std::cell::Cell;
use std::sync::atomic::Ordering::{self, Relaxed};

use raw_lock::{Gap, Hardware, Limit, Pace, Word};

use super::observer::{Access, Happening, Operation, Origin};
use super::prices::Prices;
use super::state::{Engine, Failure, Probe, Thread};
use crate::ambient;
use crate::fibers::suspend;
use crate::memory::Supply;
use crate::time::{Time, time_of};

ambient!(pub Engine<'_>);

/// An address and a size.
type Bytes = (usize, usize);

#[inline(always)]
fn bytes_of<T: Word>(cell: &Hardware<T>) -> Bytes {
    (cell.address(), size_of::<T>())
}

/// Follows something that may have cost the thread its CPU.
fn keep_cpu() {
    if !with(|engine| engine.threads[engine.current].has_cpu) {
        wait();
    }
}

/// Lets others run until the thread, which has said what it waits for, can go on.
fn wait() {
    let is_next: bool = with(|engine| {
        let thread: usize = engine.current;
        if !engine.stopped {
            engine.dispatch();
        }
        engine.current == thread && !engine.stopped
    });
    if !is_next {
        // SAFETY: the promise made to `Engine::new`.
        unsafe { suspend() };
    }
}

/// Waits for as long as `ready` says that the thread must.
#[inline(always)]
fn until(mut ready: impl FnMut(&mut Engine<'_>) -> bool) {
    while !with(&mut ready) {
        wait();
    }
}

/// Lets everything happen that is due before the thread's own time.
#[inline]
pub fn take_turn() {
    if !with(|engine| engine.step() && engine.has_turn()) {
        wait();
    }
}

#[inline(always)]
fn begin(operation: Operation, (address, size): Bytes, origin: Origin) -> Access {
    take_turn();
    with(|engine| {
        // Accesses come in runs on one line.
        let bits: u32 = engine.prices.line_bits;
        let line: usize = match &engine.threads[engine.current].last_access {
            Some(last) if last.address >> bits == address >> bits => last.line,
            _ => engine.line_at(address),
        };
        let access: Access = Access {
            operation,
            address,
            line,
            origin,
            cache: engine.cpu() as u32,
            size: size as u32,
        };
        engine.reveal_overlaps(access);
        engine.accesses += 1;
        engine.threads[engine.current].last_access = Some(access);
        access
    })
}

/// Ends the run.
pub fn fail(failure: Failure) -> ! {
    with(|engine| engine.fail(failure));
    loop {
        // SAFETY: the promise made to `Engine::new`.
        unsafe { suspend() };
    }
}

/// Spends time without an access, once all earlier instructions have completed.
pub fn work(time: Time) {
    if time == 0 {
        return;
    }
    until(|engine| engine.is_settled());
    with(|engine| {
        engine.spend(time);
        engine.working_until = engine.working_until.max(engine.time());
    });
}

pub fn spend(price: impl FnOnce(&Prices) -> Time) {
    with(|engine| engine.spend(price(&engine.prices)));
    take_turn();
}

/// Stands for the instructions around an access, where the code itself is not seen. Compiled locks
/// have about three for each: an address, a comparison and a branch.
#[inline(always)]
pub fn lead_up(accesses: Time) {
    with(|engine| engine.spend(3 * accesses * engine.prices.instruction));
}

/// Spends time between two attempts.
fn rest(price: impl FnOnce(&Prices) -> Time) {
    with(|engine| engine.threads[engine.current].predictor.pause());
    spend(price);
}

pub fn load<T: Word>(cell: &Hardware<T>, origin: Origin) -> (T, Access) {
    let access: Access = begin(Operation::Load, bytes_of(cell), origin);
    loop {
        if let Some(value) = with(|engine| engine.try_load(access, cell.load(Relaxed).to_bits())) {
            return (T::from_bits(value), access);
        }
        wait();
    }
}

/// `write` changes host memory, and returns the old and new values.
fn store_with(bytes: Bytes, origin: Origin, write: &dyn Fn() -> Option<(u64, u64)>) {
    let access: Access = begin(Operation::Store, bytes, origin);
    let mut values: Option<Option<(u64, u64)>> = None;
    until(|engine| {
        if values.is_none() {
            engine.buffer(access, *values.insert(write()));
            engine.spend(engine.prices.store);
        }
        engine.drained_to(engine.system.parameters.cache.store_buffer as usize)
    });
}

pub fn store<T: Word>(cell: &Hardware<T>, value: T, order: Ordering, origin: Origin) {
    if order != Relaxed {
        with(|engine| engine.spend(engine.prices.release));
    }
    store_with(bytes_of(cell), origin, &|| {
        let old: T = cell.load(Relaxed);
        cell.store(value, Relaxed);
        Some((old.to_bits(), value.to_bits()))
    });
    if order == Ordering::SeqCst {
        fence();
    }
}

/// The line is asked for while earlier stores drain.
fn begin_modify(bytes: Bytes, origin: Origin) -> Access {
    with(|engine| engine.await_atomic());
    let access: Access = begin(Operation::Rmw, bytes, origin);
    with(|engine| {
        if !engine.threads[engine.current].stores.is_empty() {
            engine.prefetch(engine.current, access);
            engine.speculate(access);
        }
    });
    until(|engine| engine.drained_to(0) && engine.obtain(access));
    with(|engine| engine.reveal_overlaps(access));
    access
}

pub fn modify<T: Word>(
    cell: &Hardware<T>,
    apply: impl Fn(T) -> Option<T>,
    origin: Origin,
) -> Result<T, T> {
    let access: Access = begin_modify(bytes_of(cell), origin);
    with(|engine| {
        // Another thread's buffered store comes after this write, so host memory keeps its value.
        let visible: Option<&mut u64> = engine.hidden(access).map(|(word, _)| &mut word.visible);
        let old: T = visible
            .as_ref()
            .map_or_else(|| cell.load(Relaxed), |bits| T::from_bits(**bits));
        let new: Option<T> = apply(old);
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
        self.reveal_overlaps(access);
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
        self.threads[self.current].atomic_until = self.now + self.prices.atomic;
        // A waiting request gets in just before the thread's next atomic.
        self.lines[access.line].locked_until = self.now + self.prices.atomic - 1;
        self.spend(self.prices.atomic_stall);
    }

    fn await_atomic(&mut self) {
        let thread: &mut Thread = &mut self.threads[self.current];
        thread.time = thread.time.max(thread.atomic_until);
    }
}

pub fn poll<T: Word>(
    cell: &Hardware<T>,
    pace: Pace,
    done: &dyn Fn(T) -> bool,
    origin: Origin,
) -> Result<T, T> {
    if pace.gap(u32::MAX) == Gap::Yield && with(|engine| engine.may_share_cpus()) {
        return poll_by_hand(cell, pace, done, origin);
    }
    let (mut value, access): (T, Access) = load(cell, origin);
    if !done(value) {
        let probe: Probe<'_> = Probe {
            access,
            latest: &|| cell.load(Relaxed).to_bits(),
            done: &|bits| done(T::from_bits(bits)),
            value: Cell::new(value.to_bits()),
        };
        // SAFETY: `wait` returns only when the thread is the current one.
        if with(|engine| unsafe { engine.begin_poll(&probe, pace) }) {
            wait();
            value = T::from_bits(probe.value.get());
        }
    }
    if done(value) { Ok(value) } else { Err(value) }
}

/// A yield may give the CPU away, so each has to be made.
fn poll_by_hand<T: Word>(
    cell: &Hardware<T>,
    pace: Pace,
    done: &dyn Fn(T) -> bool,
    origin: Origin,
) -> Result<T, T> {
    let (start, mut read): (Time, u32) = (with(|engine| engine.time()), 0);
    loop {
        let value: T = load(cell, origin).0;
        let is_spent: bool = match pace.limit() {
            Limit::Never => false,
            Limit::Reads(reads) => read.saturating_add(1) >= reads,
            Limit::Time(time) => {
                time_of(time).is_some_and(|time| with(|engine| engine.time()) >= start + time)
            }
        };
        match pace.gap(read) {
            _ if done(value) => return Ok(value),
            _ if is_spent => return Err(value),
            Gap::Pause(count) => pause(count),
            Gap::Yield => yield_now(),
        }
        read = read.saturating_add(1);
    }
}

pub fn pause(count: u32) {
    rest(|prices| prices.pause.saturating_mul(count.into()));
}

pub fn yield_now() {
    rest(|prices| prices.system_call);
    with(|engine| engine.offer_cpu());
    keep_cpu();
}

/// Lets `other` run, where threads are [scheduled by hand](Engine::schedule_by_hand).
pub fn switch_to(other: usize) {
    take_turn();
    with(|engine| {
        engine.suspend_current();
        engine.choose(other);
    });
    wait();
}

/// Has the thread run only on `allowed`, which is sorted and not empty.
pub fn confine(thread: usize, allowed: Vec<usize>) {
    spend(|prices| prices.system_call);
    with(|engine| engine.confine(thread, allowed));
    keep_cpu();
}

/// Adds a thread that may run where this one may. See [`Engine::add_thread`].
pub fn spawn(register: impl FnOnce(usize)) {
    drain();
    spend(|prices| prices.spawn);
    register(with(|engine| {
        let allowed: Vec<usize> = engine.allowed_cpus(engine.current);
        engine.add_thread(allowed, engine.time() + engine.prices.sleep)
    }));
    keep_cpu();
}

/// Waits until the others can see all its stores.
pub fn drain() {
    take_turn();
    until(|engine| engine.drained_to(0));
}

pub fn fence() {
    with(|engine| engine.await_atomic());
    drain();
    with(|engine| engine.spend(engine.prices.atomic));
}

/// How a sleep ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Awakening {
    /// It did not begin.
    Changed,
    Woken,
    TimedOut,
}

/// Waits on a futex.
pub fn sleep(
    cell: &Hardware<u32>,
    expected: u32,
    deadline: Option<Time>,
    origin: Origin,
) -> Awakening {
    sleep_on_futex(cell.address(), deadline, || {
        load(cell, origin).0 != expected
    })
}

/// The same, where `has_changed` stands for the look at the word.
pub fn sleep_on_futex(
    address: usize,
    deadline: Option<Time>,
    has_changed: impl FnOnce() -> bool,
) -> Awakening {
    enter_kernel();
    with(|engine| engine.lock_bucket(address, true));
    take_turn();
    sleep_now_unless(address, deadline, has_changed)
}

/// Sleeps until a wake of `address`, which need not be a word's.
pub fn sleep_unless(
    address: usize,
    deadline: Option<Time>,
    has_changed: impl FnOnce() -> bool,
) -> Awakening {
    enter_kernel();
    sleep_now_unless(address, deadline, has_changed)
}

/// Half of a system call is the way in.
fn enter_kernel() {
    drain();
    spend(|prices| prices.quick_call / 2);
}

fn sleep_now_unless(
    address: usize,
    deadline: Option<Time>,
    has_changed: impl FnOnce() -> bool,
) -> Awakening {
    if has_changed() {
        with(|engine| engine.spend(engine.prices.quick_call / 2));
        return Awakening::Changed;
    }
    with(|engine| engine.fall_asleep(address, deadline));
    wait();
    match with(|engine| engine.threads[engine.current].timed_out) {
        true => Awakening::TimedOut,
        false => Awakening::Woken,
    }
}

/// Wakes those who sleep on a futex. Returns how many.
pub fn wake(address: usize, most: usize) -> usize {
    enter_kernel();
    if with(|engine| engine.has_waiters(address)) {
        with(|engine| engine.lock_bucket(address, false));
    }
    let woken: usize = wake_from_kernel(address, most);
    if woken == 0 {
        with(|engine| engine.spend(engine.prices.quick_call / 2));
    }
    woken
}

/// Wakes sleepers as part of another system call. Returns how many.
pub fn wake_from_kernel(address: usize, most: usize) -> usize {
    drain();
    take_turn();
    let woken: usize = with(|engine| engine.wake(address, most));
    keep_cpu();
    woken
}

pub fn handshake() {
    drain();
    take_turn();
    with(|engine| engine.handshake());
}

/// Reads a word whose value is not modelled, without waiting for it.
pub fn look(address: usize, origin: Origin) {
    let read: Access = begin(Operation::Load, (address, 1), origin);
    with(|engine| {
        engine.progress();
        engine.read_ahead(read);
    });
}

/// The same, and then writes it.
pub fn update(address: usize, origin: Origin) {
    look(address, origin);
    store_with((address, 1), origin, &|| None);
}

/// Asks to read a line that only other threads hold, and never waits for it. Returns whether there was
/// one. That is judged before the thread's turn, since most prefetches need none.
pub fn prefetch(address: usize, origin: impl FnOnce() -> Origin) -> bool {
    if !with(|engine| engine.is_only_elsewhere(address)) {
        return false;
    }
    let origin: Origin = origin();
    take_turn();
    with(|engine| {
        let access: Access = engine.access(Operation::Load, address, origin);
        engine.prefetch(engine.current, access);
    });
    true
}

/// When the data of a plain access is there.
pub enum Arrival {
    /// No other CPU was concerned.
    Alone(Supply),
    /// At this time, or as a hit would be.
    Shared(Time),
}

/// An access within one line that is not atomic, and that the caller makes itself afterwards. It waits only for a
/// line that others are queued for. `exposure` is the share of a miss's latency that the thread would wait for.
#[inline]
pub fn plain(
    operation: Operation,
    bytes: Bytes,
    exposure: f32,
    origin: impl FnOnce() -> Origin,
) -> Arrival {
    if let Some(level) = with(|engine| engine.access_alone(operation, bytes.0, exposure)) {
        return Arrival::Alone(level);
    }
    if operation == Operation::Store {
        store_with(bytes, origin(), &|| None);
    } else {
        let access: Access = begin(Operation::Load, bytes, origin());
        let is_done = |engine: &mut Engine<'_>| {
            let is_hit: bool = engine.try_use(engine.current, access);
            if is_hit {
                engine.report(Happening::read(access));
            }
            is_hit
        };
        if !with(is_done) {
            if let Some(arrival) = with(|engine| engine.arrival(access.line)) {
                with(|engine| engine.threads[engine.current].reads.push(access));
                return Arrival::Shared(arrival);
            }
            until(|engine| engine.obtain(access) && is_done(engine));
        }
    }
    grant_shortcut();
    Arrival::Shared(0)
}

/// Lets later accesses to the line of the last one go without a turn, if that does no harm.
pub fn grant_shortcut() {
    with(|engine| {
        if let Some(access) = engine.threads[engine.current].last_access {
            engine.grant_shortcut(access.line);
        }
    });
}

/// A read-modify-write that the caller makes itself, on host memory, as soon as this returns.
pub fn modify_in_place(address: usize, origin: Origin) {
    let access: Access = begin_modify((address, 1), origin);
    with(|engine| {
        engine.retire_around(address);
        engine.end_modify(access, 0, None);
    });
}
