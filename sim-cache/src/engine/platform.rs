//! The simulator's side of the seam.

use std::alloc::Layout;
use std::cell::{Cell, RefCell};
use std::panic::Location;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering;
use std::time::Duration;

use raw_lock::{Event, Globals, Hardware, Local, Pace, Pairing, Platform, Rmw, Word};

use super::observer::Happening;
use super::waiting::time_of;
use super::{Engine, NANOSECOND, operations};

thread_local! {
    /// The `RefCell<Engine>` of the run on this host thread, or null.
    static ENGINE: Cell<*const ()> = const { Cell::new(ptr::null()) };
}

/// Makes `engine` this host thread's while `run` runs.
pub(super) fn enter<T>(engine: &RefCell<Engine<'_>>, run: impl FnOnce() -> T) -> T {
    struct Restore(*const ());
    impl Drop for Restore {
        fn drop(&mut self) {
            ENGINE.set(self.0);
        }
    }
    let _outer: Restore = Restore(ENGINE.replace(ptr::from_ref(engine).cast()));
    run()
}

/// Lends out the engine. `action` must not suspend.
#[inline(always)]
pub(crate) fn with<T>(action: impl FnOnce(&mut Engine<'_>) -> T) -> T {
    // SAFETY: `enter` keeps it alive while it is set, and `action` can keep no borrow of it.
    match unsafe { ENGINE.get().cast::<RefCell<Engine<'_>>>().as_ref() } {
        Some(engine) => action(&mut engine.borrow_mut()),
        None => raw_lock::abort::abort("sim-cache: a simulated lock was used outside its run"),
    }
}

/// The platform of simulated cores. Code outside this crate never learns its name.
pub(crate) struct Simulated;

// SAFETY: one fiber runs at a time, and stores become visible in program order, which is total
// store order. `Engine::run`'s caller keeps everything within one run, whose memory outlives it.
// A run that panics resumes none of its fibers.
unsafe impl Platform for Simulated {
    type Instant = Duration;

    fn now() -> Duration {
        operations::spend(|prices| prices.clock);
        Duration::from_nanos(with(|engine| engine.time()) / NANOSECOND)
    }

    fn micros() -> Option<usize> {
        Some(Self::now().as_micros() as usize)
    }

    #[inline]
    fn local() -> NonNull<Local> {
        with(|engine| engine.memory.local(engine.current))
    }

    #[inline]
    fn globals() -> &'static Globals<Self> {
        // SAFETY: nothing that has used this platform is used after the run.
        with(|engine| unsafe { engine.memory.globals() })
    }

    fn allocate(layout: Layout) -> NonNull<u8> {
        with(|engine| engine.memory.allocate(layout))
    }

    unsafe fn deallocate(memory: NonNull<u8>, layout: Layout) {
        with(|engine| {
            engine.retire(memory.addr().get()..memory.addr().get() + layout.size());
            engine.memory.free(memory, layout);
        });
    }

    #[track_caller]
    fn load<T: Word>(cell: &Hardware<T>, _: Ordering) -> T {
        operations::load(cell, Location::caller()).0
    }

    #[track_caller]
    fn store<T: Word>(cell: &Hardware<T>, value: T, order: Ordering) {
        operations::store(cell, value, order, Location::caller());
    }

    #[track_caller]
    fn modify<T: Word>(cell: &Hardware<T>, rmw: Rmw<T>, _: Ordering, _: Ordering) -> Result<T, T> {
        operations::modify(cell, rmw, Location::caller())
    }

    #[track_caller]
    fn poll<T: Word>(
        cell: &Hardware<T>,
        _: Ordering,
        pace: Pace,
        done: impl Fn(T) -> bool,
    ) -> Result<T, T> {
        operations::poll(cell, pace, &done, Location::caller())
    }

    fn pause(count: u32) {
        operations::rest(|prices| prices.pause.saturating_mul(count.into()));
    }

    fn yield_now() {
        operations::rest(|prices| prices.system_call);
    }

    #[track_caller]
    fn sleep(cell: &Hardware<u32>, expected: u32, deadline: Option<Duration>) {
        operations::sleep(
            cell,
            expected,
            deadline.and_then(time_of),
            Location::caller(),
        );
    }

    fn wake(address: usize) {
        operations::wake(address);
    }

    fn fence(order: Ordering) {
        if order == Ordering::SeqCst {
            operations::fence();
        }
    }

    fn light_fence() {}

    fn heavy_fence() -> Pairing {
        operations::handshake();
        Pairing::All
    }

    #[inline]
    fn stable_address(address: usize) -> usize {
        with(|engine| {
            let bits: u32 = engine.prices.line_bits;
            (engine.line_at(address) << bits) + address % (1 << bits)
        })
    }

    #[inline]
    fn observe(event: Event) {
        with(|engine| {
            if let Event::Gone { address, size } = event {
                engine.retire(address..address.saturating_add(size));
            }
            engine.report(Happening::Event(event));
        });
    }
}
