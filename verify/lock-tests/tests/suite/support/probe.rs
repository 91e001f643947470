//! Real threads, watched: a platform that counts nodes, reports each step of a lock to the test,
//! and has a clock that the test can move.

use std::alloc::Layout;
use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr::{NonNull, from_ref, null_mut};
use std::sync::Arc;
use std::sync::atomic::Ordering::{self, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicUsize, compiler_fence};
use std::time::{Duration, Instant};

use raw_lock::lock_api::Mutex;
use raw_lock::waiting::{EventCount, convoy};
use raw_lock::{
    Event, Globals, Hardware, Local, Native, Pairing, Platform, Rmw, ThreadNodes, Word,
};

use super::{Flag, HOUR, Lock, MILLISECOND, MutexExt, Team, Worker, wait_until};

/// Reported just after it happens, except for `Timer` and `Sleep`. The numbers are addresses.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Load(usize),
    Store(usize),
    Modify(usize),
    Fence,
    Handshake,
    Clock,
    Yield,
    Wake(usize),
    /// The next sleep ends by itself after this long.
    Timer(Duration),
    Sleep(usize),
    Told(Event),
}

impl Step {
    pub fn accessed(self) -> Option<usize> {
        match self {
            Self::Load(address) | Self::Store(address) | Self::Modify(address) => Some(address),
            _ => None,
        }
    }
}

thread_local! {
    /// One word, so that a signal handler cannot find it half written.
    static WATCHER: AtomicPtr<&'static dyn Fn(Step)> = const { AtomicPtr::new(null_mut()) };
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

/// Runs `body`, calling `watcher` on this thread at each step. It may hold the thread up.
pub fn watching<T>(watcher: &dyn Fn(Step), body: impl FnOnce() -> T) -> T {
    let _restore = Restore::after(from_ref(&watcher).cast_mut().cast());
    body()
}

/// Puts the former watcher back when it is dropped.
struct Restore(*mut &'static dyn Fn(Step));

impl Restore {
    fn after(watcher: *mut &'static dyn Fn(Step)) -> Self {
        // Not a swap, which would be a fence in the lock under test.
        let former = Self(WATCHER.with(|it| it.load(Relaxed)));
        // A handler that finds the pointer also finds what it points to.
        compiler_fence(Ordering::SeqCst);
        WATCHER.with(|it| it.store(watcher, Relaxed));
        former
    }
}

impl Drop for Restore {
    fn drop(&mut self) {
        WATCHER.with(|it| it.store(self.0, Relaxed));
    }
}

fn report(step: Step) {
    // Taken out meanwhile, so that a watcher may use locks itself.
    let former = Restore::after(null_mut());
    // SAFETY: `watching` takes its watcher out again before that ends.
    if let Some(watcher) = unsafe { former.0.as_ref() } {
        watcher(step);
    }
}

/// How many of the steps of `body` are `wanted`.
pub fn count(wanted: impl Fn(Step) -> bool, body: impl FnOnce()) -> usize {
    let count = Cell::new(0);
    watching(
        &|step| count.set(count.get() + usize::from(wanted(step))),
        body,
    );
    count.get()
}

/// Counts the sleeps that a lock gives a timer of its own. Those of a thread that stands aside do not count,
/// since it has no place in a queue yet.
#[derive(Default)]
pub struct Timers(AtomicUsize);

impl Timers {
    /// Like [`watching`], for locks on platform `P`.
    pub fn watch<P: Platform>(&self, watcher: &dyn Fn(Step), body: impl FnOnce()) {
        let (has_timer, is_aside) = (Cell::new(false), Cell::new(false));
        let note = |step| {
            match step {
                Step::Timer(time) => has_timer.set(time < HOUR / 2),
                Step::Told(Event::Queued) => is_aside.set(false),
                Step::Sleep(address) => {
                    is_aside.set(is_aside.get() || convoy::is_aside::<P>(address));
                    let counts = has_timer.take() && !is_aside.get();
                    self.0.fetch_add(counts.into(), Relaxed);
                }
                _ => {}
            }
            watcher(step);
        };
        watching(&note, body);
    }

    pub fn count(&self) -> usize {
        self.0.load(Relaxed)
    }
}

/// Starts a thread that waits for the held `mutex`, and returns once it has its place in line.
pub fn enqueue<'scope, R: Lock, T>(
    team: &Team<'scope, '_>,
    mutex: &Mutex<R, T>,
    waiter: impl FnOnce() + Send + 'scope,
) -> Arc<Worker> {
    enqueue_watched(team, mutex, |_| (), waiter)
}

pub fn enqueue_watched<'scope, R: Lock, T>(
    team: &Team<'scope, '_>,
    mutex: &Mutex<R, T>,
    watcher: impl Fn(Step) + Send + 'scope,
    waiter: impl FnOnce() + Send + 'scope,
) -> Arc<Worker> {
    // The first to wait for a preferred thread is in no queue: it holds the general lock.
    let is_first = !mutex.is_contended();
    let queued = Arc::new(Flag::default());
    let own = queued.clone();
    let watcher = move |step| {
        if matches!(step, Step::Told(Event::Queued) | Step::Handshake) {
            own.raise();
        }
        watcher(step);
    };
    let worker = team.spawn(move || watching(&watcher, waiter));
    wait_until(|| {
        if is_first {
            mutex.is_contended()
        } else {
            queued.is_raised()
        }
    });
    worker
}

/// Holds a thread up, as if it had lost its processor.
#[derive(Default)]
pub struct Stall {
    begun: AtomicUsize,
    ended: AtomicUsize,
}

impl Stall {
    /// For the thread's watcher.
    pub fn here(&self) {
        let number = self.begun.fetch_add(1, Relaxed);
        wait_until(|| self.ended.load(Relaxed) > number);
    }

    pub fn wait(&self) {
        wait_until(|| self.begun.load(Relaxed) > self.ended.load(Relaxed));
    }

    pub fn run_to_next(&self) {
        self.ended.fetch_add(1, Relaxed);
        self.wait();
    }

    pub fn end(&self) {
        self.ended.store(usize::MAX, Relaxed);
    }
}

static LIVE_NODES: AtomicUsize = AtomicUsize::new(0);
static HOURS_SKIPPED: AtomicU32 = AtomicU32::new(0);

/// Nodes allocated and not yet freed, by all threads.
pub fn live_nodes() -> usize {
    LIVE_NODES.load(Relaxed)
}

/// The same while no other thread runs, less any nodes whose freeing was only put off.
pub fn settled_nodes() -> usize {
    // A thread that ends with a node frees those too.
    super::elsewhere(|| drop(mcs::SpinMutexWith::<(), mcs::Spin, Probe>::new(()).lock()));
    live_nodes()
}

/// Nodes that this thread has allocated.
pub fn allocations() -> usize {
    ALLOCATIONS.get()
}

/// Makes every timeout of up to an hour expire.
pub fn skip_an_hour() {
    HOURS_SKIPPED.fetch_add(1, Relaxed);
}

pub struct Probe<S = Roomy>(PhantomData<S>);

pub trait State: Sized + 'static {
    const HAS_NANOS: bool;
    fn globals() -> &'static Globals<Probe<Self>>;
    fn event_counts() -> &'static [EventCount<Probe<Self>>];
    fn local() -> NonNull<Local>;
    fn watch_exit() -> bool;
}

macro_rules! state {
    ($name:ident, rows: $rows:expr, first: $first:expr, counts: $counts:expr, nanos: $nanos:expr) => {
        pub struct $name;

        impl State for $name {
            const HAS_NANOS: bool = $nanos;

            fn globals() -> &'static Globals<Probe<Self>> {
                static GLOBALS: Globals<Probe<$name>, [ThreadNodes<Probe<$name>>; $rows]> =
                    Globals::new();
                &GLOBALS
            }

            fn event_counts() -> &'static [EventCount<Probe<Self>>] {
                static COUNTS: [EventCount<Probe<$name>>; $counts] =
                    [const { EventCount::new() }; _];
                &COUNTS
            }

            fn local() -> NonNull<Local> {
                thread_local!(static LOCAL: Local = const { Local::new($first) });
                LOCAL.with(|local| NonNull::from(local))
            }

            fn watch_exit() -> bool {
                struct Retire;
                impl Drop for Retire {
                    fn drop(&mut self) {
                        Local::retire::<Probe<$name>>();
                    }
                }
                thread_local!(static EXIT: Retire = const { Retire });
                EXIT.try_with(|_| ()).is_ok()
            }
        }
    };
}

state!(Roomy, rows: 64, first: 0, counts: 64, nanos: false);
// Only here can a thread tell how long a queue has stood still.
state!(Clocked, rows: 64, first: 0, counts: 64, nanos: true);
state!(OtherCopy, rows: 64, first: 0, counts: 64, nanos: false);
state!(OneCount, rows: 64, first: 0, counts: 1, nanos: false);
state!(TwoRows, rows: 2, first: 0, counts: 64, nanos: false);
state!(NoRows, rows: 0, first: 0, counts: 64, nanos: false);
// Its threads start at the last row that a tail can name, with more rows beyond.
state!(Overlong, rows: 16_390, first: 16_382, counts: 64, nanos: false);

// SAFETY: `Native` does the work, each `State` has its own `Local` and `Globals`, and watchers
// unwind only in a test that has failed already.
unsafe impl<S: State> Platform for Probe<S> {
    type Instant = Instant;

    fn now() -> Instant {
        report(Step::Clock);
        Instant::now() + HOUR * HOURS_SKIPPED.load(Relaxed)
    }

    fn nanos() -> Option<usize> {
        Native::nanos().filter(|_| S::HAS_NANOS)
    }

    fn local() -> NonNull<Local> {
        S::local()
    }

    fn globals() -> &'static Globals<Self> {
        S::globals()
    }

    fn event_counts() -> &'static [EventCount<Self>] {
        S::event_counts()
    }

    fn process() -> u32 {
        Native::process()
    }

    fn watch_exit() -> bool {
        S::watch_exit()
    }

    fn allocate(layout: Layout) -> NonNull<u8> {
        assert!(
            layout.align() >= 64 && layout.size() >= 64,
            "a node shares its cache line"
        );
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        LIVE_NODES.fetch_add(1, Relaxed);
        Native::allocate(layout)
    }

    fn allocate_for_good(layout: Layout) -> NonNull<u8> {
        SEATS.set(SEATS.get() + 1);
        Native::allocate(layout)
    }

    unsafe fn deallocate(memory: NonNull<u8>, layout: Layout) {
        LIVE_NODES.fetch_sub(1, Relaxed);
        // SAFETY: the caller's promise.
        unsafe { Native::deallocate(memory, layout) };
    }

    fn load<T: Word>(cell: &Hardware<T>, order: Ordering) -> T {
        let (address, value) = (cell.address(), cell.load(order));
        report(Step::Load(address));
        value
    }

    fn store<T: Word>(cell: &Hardware<T>, value: T, order: Ordering) {
        let address = cell.address();
        cell.store(value, order);
        report(Step::Store(address));
    }

    fn modify<T: Word>(
        cell: &Hardware<T>,
        rmw: Rmw<T>,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        let (address, result) = (cell.address(), cell.modify(rmw, success, failure));
        report(Step::Modify(address));
        result
    }

    fn yield_now() {
        Native::yield_now();
        report(Step::Yield);
    }

    fn sleep(cell: &Hardware<u32>, expected: u32, deadline: Option<Instant>) {
        if let Some(end) = deadline {
            report(Step::Timer(end - Self::now()));
        }
        report(Step::Sleep(cell.address()));
        // A timed sleep ends early, to see whether the clock has moved.
        let nap: Option<Duration> = deadline.map(|end| (end - Self::now()).min(MILLISECOND / 4));
        Native::sleep(cell, expected, nap.map(|nap| Instant::now() + nap));
    }

    fn wake(address: usize) {
        Native::wake(address);
        report(Step::Wake(address));
    }

    fn fence(order: Ordering) {
        Native::fence(order);
        report(Step::Fence);
    }

    fn light_fence() {
        Native::light_fence();
    }

    fn heavy_fence() -> Pairing {
        let pairing = Native::heavy_fence();
        report(Step::Handshake);
        pairing
    }

    fn prepare_fences() -> bool {
        Native::prepare_fences()
    }

    fn observe(event: Event) {
        report(Step::Told(event));
    }
}

thread_local!(static SEATS: Cell<usize> = const { Cell::new(0) });

/// How many seats `body` allocates on this thread.
pub fn seats(body: impl FnOnce()) -> usize {
    let before = SEATS.get();
    body();
    SEATS.get() - before
}
