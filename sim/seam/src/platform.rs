//! The simulator's side of the seam.

use std::alloc::Layout;
use std::cell::RefCell;
use std::panic::Location;
use std::ptr::NonNull;
use std::sync::atomic::Ordering;
use std::time::Duration;

use raw_lock::{Event, Globals, Hardware, Local, Pace, Pairing, Platform, Rmw, Word};
use sim_machine::Machine;
use sim_model::engine::observer::{Observer, Origin};
use sim_model::engine::operations::{self, with};
use sim_model::engine::{Engine, Failure};
use sim_model::time::{NANOSECOND, time_of};

use super::memory::Memory;
use super::milestone::{Listener, Milestone};

pub(super) type OptionalListener<'a> = Option<&'a RefCell<dyn Listener + 'a>>;

/// What a run keeps beside its engine.
struct Setting<'a> {
    memory: Memory,
    listener: OptionalListener<'a>,
}

mod setting {
    sim_model::ambient!(pub(super) super::Setting<'_>);
}

/// Runs `threads` of `thread` on `cpus`, and when all have ended, `finish`.
///
/// # Safety
///
/// Nothing that has used [`Simulated`] is used or dropped after this returns or unwinds. So
/// `finish` drops the locks, and they leak if it is not reached.
pub(super) unsafe fn run<'a>(
    machine: &'a Machine,
    cpus: Vec<usize>,
    threads: usize,
    seed: u64,
    listener: OptionalListener<'a>,
    thread: &dyn Fn(usize),
    finish: impl FnOnce(),
) -> Result<Engine<'a>, Failure> {
    let memory: Memory = Memory::new::<Simulated>(threads);
    let observer = listener.map(|listener| listener as &RefCell<dyn Observer>);
    // SAFETY: `Engine::run` makes the fibers, and consumes it.
    let engine: Engine<'_> = unsafe { Engine::new(machine.system(), cpus, seed, observer) };
    let thread = |core: usize| {
        thread(core);
        Local::retire::<Simulated>();
    };
    // SAFETY: the caller's promise.
    setting::enter(&RefCell::new(Setting { memory, listener }), || unsafe {
        engine.run(threads, thread, finish)
    })
}

/// Tells the listener what the current core has come to.
#[inline]
pub(super) fn announce(engine: &Engine<'_>, milestone: Milestone) {
    setting::with(|setting| {
        if let Some(listener) = setting.listener {
            listener
                .borrow_mut()
                .on_milestone(engine.current(), engine.time(), milestone);
        }
    });
}

#[inline(always)]
#[track_caller]
fn caller() -> Origin {
    Origin::Caller(Location::caller())
}

/// The platform of simulated cores. Code outside this crate never learns its name.
pub(super) struct Simulated;

// SAFETY: one fiber runs at a time, and stores become visible in program order, which is total
// store order. `run`'s caller keeps everything within one run, whose memory outlives it.
// A run that panics resumes none of its fibers.
unsafe impl Platform for Simulated {
    type Instant = Duration;

    fn now() -> Duration {
        operations::spend(|prices| prices.clock);
        Duration::from_nanos(with(|engine| engine.time()) / NANOSECOND)
    }

    fn nanos() -> Option<usize> {
        Some(Self::now().as_nanos() as usize)
    }

    #[inline]
    fn local() -> NonNull<Local> {
        let core: usize = with(|engine| engine.current());
        setting::with(|setting| setting.memory.local(core))
    }

    #[inline]
    fn globals() -> &'static Globals<Self> {
        // SAFETY: nothing that has used this platform is used after the run.
        setting::with(|setting| unsafe { setting.memory.globals() })
    }

    fn allocate(layout: Layout) -> NonNull<u8> {
        setting::with(|setting| setting.memory.allocate(layout))
    }

    unsafe fn deallocate(memory: NonNull<u8>, layout: Layout) {
        with(|engine| engine.retire(memory.addr().get()..memory.addr().get() + layout.size()));
        setting::with(|setting| setting.memory.free(memory, layout));
    }

    #[track_caller]
    fn load<T: Word>(cell: &Hardware<T>, _: Ordering) -> T {
        operations::lead_up(1);
        operations::load(cell, caller()).0
    }

    #[track_caller]
    fn store<T: Word>(cell: &Hardware<T>, value: T, order: Ordering) {
        operations::lead_up(1);
        operations::store(cell, value, order, caller());
    }

    #[track_caller]
    fn modify<T: Word>(cell: &Hardware<T>, rmw: Rmw<T>, _: Ordering, _: Ordering) -> Result<T, T> {
        operations::lead_up(1);
        operations::modify(cell, |old| rmw.apply(old), caller())
    }

    #[track_caller]
    fn poll<T: Word>(
        cell: &Hardware<T>,
        _: Ordering,
        pace: Pace,
        done: impl Fn(T) -> bool,
    ) -> Result<T, T> {
        operations::lead_up(1);
        operations::poll(cell, pace, &done, caller())
    }

    fn pause(count: u32) {
        operations::pause(count);
    }

    fn yield_now() {
        operations::yield_now();
    }

    #[track_caller]
    fn sleep(cell: &Hardware<u32>, expected: u32, deadline: Option<Duration>) {
        operations::sleep(cell, expected, deadline.and_then(time_of), caller());
    }

    fn wake(address: usize) {
        operations::wake(address, usize::MAX);
    }

    fn fence(order: Ordering) {
        if order == Ordering::SeqCst {
            operations::fence();
        }
    }

    #[track_caller]
    fn will_read(address: usize) {
        let origin: Origin = caller();
        operations::prefetch(address, || origin);
    }

    fn light_fence() {}

    fn heavy_fence() -> Pairing {
        operations::handshake();
        Pairing::All
    }

    #[inline]
    fn stable_address(address: usize) -> usize {
        with(|engine| engine.stable_address(address))
    }

    #[inline]
    fn observe(event: Event) {
        with(|engine| {
            if let Event::Gone { address, size } = event {
                engine.retire(address..address.saturating_add(size));
            }
            announce(engine, Milestone::Event(event));
        });
    }
}
