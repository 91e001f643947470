//! What a lock needs from the machine.

use core::alloc::Layout;
use core::num::NonZeroUsize;
use core::ptr::NonNull;
use core::sync::atomic::{self, Ordering};

use super::event::Event;
use super::pace::{Gap, Pace, Pacer};
use super::state::{EventCount, Globals, Local};
use super::time::Moment;
use super::word::{Hardware, Rmw, Word};

/// Real threads under an operating system. It is a [`Platform`] with the `std` feature.
#[derive(Clone, Copy, Debug)]
pub struct Native;

/// Everything a lock needs from the machine.
///
/// The provided methods suit real hardware with no scheduler. A kernel supplies the rest;
/// a simulator or model checker replaces them all.
///
/// # Safety
///
/// - The memory operations and fences are at least as strong as their namesakes in
///   [`core::sync::atomic`], and every method does what its description says.
/// - No method unwinds into a lock whose other users go on running.
/// - A *thread* is whatever owns a [`Local`]. Only an interrupt or signal handler that returns
///   before the thread resumes may share it, and such a handler may only use a qspinlock.
/// - No other platform uses the same [`Local`] or [`Globals`].
pub unsafe trait Platform: Sized + 'static {
    /// A point in time.
    type Instant: Moment;

    /// Whether [`now`](Self::now) works. Without it, only a call with a timeout asks.
    #[doc(hidden)]
    const HAS_CLOCK: bool = true;

    /// Whether the `diagnostics` feature sees its locks.
    #[doc(hidden)]
    const IS_WATCHED: bool = false;

    /// The time on a monotonic clock. Only sleeping locks read it.
    fn now() -> Self::Instant;

    /// Nanoseconds on any clock, wrapping, if the platform has one. A sleeping lock uses it to notice a
    /// waiter that gets no processor. A wrong answer breaks no bound.
    fn nanos() -> Option<usize> {
        None
    }

    /// The calling thread's state, valid until the lock call that asks for it returns.
    fn local() -> NonNull<Local>;

    /// The state shared by all threads. Always the same value.
    fn globals() -> &'static Globals<Self>;

    /// The words that threads sleep on: always the same ones, and fewer than 8,192. With more of them,
    /// fewer threads share one.
    #[doc(hidden)]
    #[inline(always)]
    fn event_counts() -> &'static [EventCount<Self>] {
        &Self::globals().event_counts
    }

    /// Memory for a queue node. It does not return if there is none. qspinlock never calls it.
    fn allocate(layout: Layout) -> NonNull<u8>;

    /// Memory that is reused and never freed, and so is no leak.
    #[doc(hidden)]
    fn allocate_for_good(layout: Layout) -> NonNull<u8> {
        Self::allocate(layout)
    }

    /// Frees a queue node.
    ///
    /// # Safety
    ///
    /// `memory` came from [`allocate`](Self::allocate) with `layout`, and is not used again.
    unsafe fn deallocate(memory: NonNull<u8>, layout: Layout);

    /// Arranges a call to [`Local::retire`] when this thread ends. Returns `false` if it is too
    /// late for that. The default suits threads that never end.
    fn watch_exit() -> bool {
        true
    }

    /// The identity of the thread that drew `serial` from [`globals`](Self::globals): always the
    /// same for one serial, never the same for two, and not `usize::MAX`.
    ///
    /// If two copies of the platform can meet at one lock, as a program and its plugin do, their
    /// identities must differ too. The default suits a platform that exists once.
    fn thread_identity(serial: NonZeroUsize) -> NonZeroUsize {
        serial
    }

    /// A number whose low 30 bits change in the child of a `fork`. Copies of the platform agree on it.
    #[doc(hidden)]
    #[inline(always)]
    fn process() -> u32 {
        0
    }

    /// An atomic load.
    #[inline(always)]
    #[track_caller]
    fn load<T: Word>(cell: &Hardware<T>, order: Ordering) -> T {
        cell.load(order)
    }

    /// An atomic store.
    #[inline(always)]
    #[track_caller]
    fn store<T: Word>(cell: &Hardware<T>, value: T, order: Ordering) {
        cell.store(value, order);
    }

    /// An atomic read-modify-write. See [`Hardware::modify`].
    #[inline(always)]
    #[track_caller]
    fn modify<T: Word>(
        cell: &Hardware<T>,
        rmw: Rmw<T>,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        cell.modify(rmw, success, failure)
    }

    /// Loads `cell` until `done` accepts the value (`Ok`) or `pace` reaches its limit (`Err`).
    ///
    /// `done` depends on its argument alone, so a platform may skip loads that would read the same
    /// value. It may also give up early, but only if `pace` has a limit.
    #[inline(always)]
    #[track_caller]
    fn poll<T: Word>(
        cell: &Hardware<T>,
        order: Ordering,
        pace: Pace,
        done: impl Fn(T) -> bool,
    ) -> Result<T, T> {
        let mut pacer: Pacer<Self::Instant> = Pacer::new(pace);
        loop {
            let value: T = Self::load(cell, order);
            if done(value) {
                return Ok(value);
            }
            match pacer.next(|| Self::HAS_CLOCK.then(Self::now)) {
                Some(Gap::Pause(count)) => Self::pause(count),
                Some(Gap::Yield) => Self::yield_now(),
                None => return Err(value),
            }
        }
    }

    /// Runs the processor's spin-loop hint `count` times.
    #[inline(always)]
    fn pause(count: u32) {
        for _ in 0..count {
            core::hint::spin_loop();
        }
    }

    /// Offers the processor to another thread.
    #[inline]
    fn yield_now() {
        Self::pause(1);
    }

    /// Sleeps until a [`wake`](Self::wake) of `cell`'s address or until `deadline`, unless `cell`
    /// no longer holds `expected`. Checking and falling asleep are one step, as with a futex.
    ///
    /// It may return for no reason, and it orders no memory.
    #[track_caller]
    fn sleep(cell: &Hardware<u32>, expected: u32, deadline: Option<Self::Instant>) {
        let _ = (cell, expected, deadline);
        Self::yield_now();
    }

    /// Wakes every thread asleep on `address`. The memory there may be gone.
    #[track_caller]
    fn wake(address: usize) {
        let _ = address;
    }

    /// A memory fence.
    #[inline(always)]
    #[track_caller]
    fn fence(order: Ordering) {
        atomic::fence(order);
    }

    /// The cheap half of a fence pair: against a [`heavy_fence`](Self::heavy_fence), both act as
    /// `SeqCst` fences. Two light fences order nothing.
    #[inline(always)]
    #[track_caller]
    fn light_fence() {
        Self::fence(Ordering::SeqCst);
    }

    /// A [`light_fence`](Self::light_fence) that need not ask how the pair works, because
    /// [`prepare_fences`](Self::prepare_fences) has returned `true` on this thread.
    #[inline(always)]
    #[track_caller]
    fn prepared_light_fence() {
        Self::light_fence();
    }

    /// The costly half of the pair, the *handshake*. Says which light fences it paired with.
    #[track_caller]
    fn heavy_fence() -> Pairing {
        Self::fence(Ordering::SeqCst);
        Pairing::All
    }

    /// Settles how the fence pair works, which may be slow once. See [`Pairing::Prepared`].
    /// Returns whether [`prepared_light_fence`](Self::prepared_light_fence) may be used.
    fn prepare_fences() -> bool {
        true
    }

    /// A hint to fetch the line at `address` for reading. It is no access.
    #[doc(hidden)]
    #[inline(always)]
    #[track_caller]
    fn will_read(address: usize) {
        let _ = address;
    }

    /// A hint to fetch the line at `address` for writing. It is no access.
    #[doc(hidden)]
    #[inline(always)]
    fn will_write(address: usize) {
        let _ = address;
    }

    /// The number to hash in place of `address`. A simulator returns one that does not depend on
    /// the host's allocator. The memory there may be gone.
    #[inline(always)]
    fn stable_address(address: usize) -> usize {
        address
    }

    /// Tells a tool what the lock is doing. It must not change what the lock does.
    #[inline(always)]
    fn observe(event: Event) {
        let _ = event;
    }
}

/// The light fences that a [`Platform::heavy_fence`] paired with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pairing {
    /// Every one.
    All,
    /// Those that followed a [`Platform::prepare_fences`] on their own thread.
    Prepared,
    /// None for certain: the system withdrew the handshake.
    Failed,
}
