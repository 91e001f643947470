//! Real threads, watched: a platform that counts nodes, reports each step of a lock to the test,
//! and has a clock that the test can move.

use std::alloc::Layout;
use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{self, Relaxed};
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::time::{Duration, Instant};

use raw_lock::waiting::EventCount;
use raw_lock::{
    Event, Globals, Hardware, Local, Native, Pairing, Platform, Rmw, ThreadNodes, Word,
};

use super::steps::{Step, report};
use super::{HOUR, MILLISECOND, OnDrop};

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
    static SEATS: Cell<usize> = const { Cell::new(0) };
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

/// How many seats `body` allocates on this thread.
pub fn seats(body: impl FnOnce()) -> usize {
    let before = SEATS.get();
    body();
    SEATS.get() - before
}

/// Makes every timeout of up to an hour expire.
pub fn skip_an_hour() {
    HOURS_SKIPPED.fetch_add(1, Relaxed);
}

pub struct Probe<S = Roomy>(PhantomData<S>);

pub trait State: Sized + 'static {
    const HAS_NANOS: bool;
    const IS_WATCHED: bool = false;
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
                thread_local!(static EXIT: OnDrop<fn()> = const { OnDrop(Local::retire::<Probe<$name>>) });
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

    const IS_WATCHED: bool = S::IS_WATCHED;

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

    fn pause(count: u32) {
        Native::pause(count);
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
