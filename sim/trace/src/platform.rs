//! The recorder's side of the seam: real threads, with every access logged.

use std::alloc::Layout;
use std::cell::Cell;
use std::panic::Location;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{self, Relaxed};
use std::time::Instant;

use raw_lock::{
    Event, Globals, Hardware, Local, Native, Pace, Pairing, Platform, Rmw, ThreadNodes, Word,
};
use sim_model::Source;
use sim_model::engine::observer::Operation;

use super::entry::Entry;
use super::log;

pub(super) const MOST_THREADS: usize = 512;

static GLOBALS: Globals<Recorded, [ThreadNodes<Recorded>; 2 * MOST_THREADS]> = Globals::new();

thread_local! {
    static LOCAL: Local = const { Local::new(0) };
}

/// A thread that has used it calls [`Local::retire`] before it ends.
pub(super) struct Recorded;

// SAFETY: each operation is `Native`'s with a latch around it, the state is this platform's alone,
// and no method unwinds: none takes its thread's log twice, or minds that it is poisoned.
unsafe impl Platform for Recorded {
    type Instant = Instant;

    fn now() -> Instant {
        Native::now()
    }

    fn nanos() -> Option<usize> {
        Native::nanos()
    }

    fn local() -> NonNull<Local> {
        LOCAL.with(|local| NonNull::from(local))
    }

    fn globals() -> &'static Globals<Self> {
        &GLOBALS
    }

    fn allocate(layout: Layout) -> NonNull<u8> {
        Native::allocate(layout)
    }

    unsafe fn deallocate(memory: NonNull<u8>, layout: Layout) {
        // SAFETY: it came from `Native::allocate`, with this layout.
        unsafe { Native::deallocate(memory, layout) };
    }

    #[track_caller]
    fn load<T: Word>(cell: &Hardware<T>, order: Ordering) -> T {
        load(cell, order, Location::caller().into())
    }

    #[track_caller]
    fn store<T: Word>(cell: &Hardware<T>, value: T, order: Ordering) {
        let source: Source = Location::caller().into();
        log::access(Operation::Store, cell.address(), source, || {
            cell.store(value, order)
        });
    }

    #[track_caller]
    fn modify<T: Word>(
        cell: &Hardware<T>,
        rmw: Rmw<T>,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        let source: Source = Location::caller().into();
        log::access(Operation::Rmw, cell.address(), source, || {
            cell.modify(rmw, success, failure)
        })
    }

    /// Reads again only when the line has been written. The reads in between are folded.
    #[track_caller]
    fn poll<T: Word>(
        cell: &Hardware<T>,
        order: Ordering,
        pace: Pace,
        done: impl Fn(T) -> bool,
    ) -> Result<T, T> {
        poll(cell, order, pace, &done, Location::caller().into())
    }

    fn yield_now() {
        Native::yield_now();
    }

    #[track_caller]
    fn sleep(cell: &Hardware<u32>, expected: u32, deadline: Option<Instant>) {
        // It stands for the kernel's own read of the word.
        Self::load(cell, Relaxed);
        Native::sleep(cell, expected, deadline);
    }

    fn wake(address: usize) {
        Native::wake(address);
    }

    fn light_fence() {
        Native::light_fence();
    }

    fn prepared_light_fence() {
        Native::prepared_light_fence();
    }

    fn heavy_fence() -> Pairing {
        Native::heavy_fence()
    }

    fn prepare_fences() -> bool {
        Native::prepare_fences()
    }

    fn observe(event: Event) {
        if let Event::Field { .. } | Event::Node { .. } | Event::Gone { .. } = event {
            log::note(Entry::Event(event));
        }
    }
}

fn load<T: Word>(cell: &Hardware<T>, order: Ordering, source: Source) -> T {
    log::access(Operation::Load, cell.address(), source, || cell.load(order))
}

fn poll<T: Word>(
    cell: &Hardware<T>,
    order: Ordering,
    pace: Pace,
    done: &dyn Fn(T) -> bool,
    source: Source,
) -> Result<T, T> {
    let latest: Cell<Option<T>> = Cell::new(None);
    let outcome: Result<usize, usize> =
        log::writes_to(cell.address()).poll(Relaxed, pace, |writes| {
            if latest.get().is_some() && log::repeat_read(writes) {
                return false;
            }
            let value: T = load(cell, order, source);
            latest.set(Some(value));
            done(value)
        });
    let value: T = latest.get().expect("a poll reads at least once");
    outcome.map(|_| value).map_err(|_| value)
}
