//! A driver's part for one thread, and the way from the program's code into the engine.

use std::ptr::null_mut;
use std::sync::atomic::Ordering::{self, Relaxed, SeqCst};
use std::sync::atomic::{AtomicPtr, AtomicUsize};

use raw_lock::{Hardware, Rmw, Word};
use sim_model::engine::operations::with;
use sim_model::time::{NANOSECOND, Time};

use crate::Point;
use crate::host::runtime::events::{Access, Atomic};
use crate::host::runtime::state::Context;
use crate::host::session::Heartbeat;
use crate::host::x86;

/// How far a thread that uses only its own lines may run ahead of the others.
pub(super) const RUN_AHEAD: Time = 1000 * NANOSECOND;
/// How long a thread runs at most without a turn, so that progress shows.
const LONGEST_RUN: Time = 1_000_000 * NANOSECOND;

/// The thread that runs: its pointer, and its driver. Only the real main thread uses that, so both are Relaxed.
pub(super) static ACTIVE_POINTER: AtomicUsize = AtomicUsize::new(0);
pub(super) static ACTIVE_DRIVER: AtomicPtr<()> = AtomicPtr::new(null_mut());

/// A block of the heap.
#[derive(Clone, Copy)]
pub(crate) struct Block {
    pub(crate) address: usize,
    /// What the allocator has set aside for it.
    pub(crate) bytes: usize,
    /// Whether Rust code has made the call, and so the driver has followed it there.
    pub(crate) is_followed: bool,
}

/// Hooks call it with what they have decoded, and it tells the observers. A `place` is the hook's return address.
pub(crate) trait ThreadDriver {
    fn context(&self) -> &Context;

    /// Takes a *step*: the instructions since the last hook. It is private work.
    fn pass(&mut self, place: usize);

    /// Takes a step up to something that may concern other threads.
    fn advance(&mut self, place: usize);

    /// Comes before the program makes an access within one line, or one of any size.
    fn access(&mut self, access: Access, place: usize);
    fn wide_access(&mut self, access: Access, place: usize);

    /// Comes before a function such as `memcpy` makes these, or the allocator one more.
    fn bulk_access(&mut self, accesses: &[Access], place: usize);
    fn allocator_access(&mut self, access: Access);

    fn allocate(&mut self, block: Block);

    /// Whether [`free`](Self::free) takes the real call upon itself.
    fn keeps_freed_blocks(&mut self) -> bool;

    /// # Safety
    ///
    /// The program is freeing the block, which may be null. The caller frees it only if the driver does not.
    unsafe fn free(&mut self, block: Block);

    /// Makes the access, and returns the old value.
    fn atomic<T: Word>(&mut self, cell: &Hardware<T>, atomic: Atomic, place: usize) -> T;
    fn fence(&mut self, ordering: Ordering, place: usize);

    /// Comes before a read-modify-write that code with no hooks makes, and after it if it is known what that did.
    fn begin_unseen_atomic(&mut self, address: usize);
    fn end_unseen_atomic(&mut self, atomic: Atomic, old: u64);

    /// Returns whether it has brought a line from another CPU.
    fn prefetch(&mut self, address: usize) -> bool;

    /// Another thread may be let in here.
    fn preemption_point(&mut self, point: Point);

    /// Runs operations of the engine at this thread's time. Other threads may run meanwhile.
    fn call<T>(&mut self, action: impl FnOnce(&Context) -> T) -> T;

    /// Gives the engine the time that the thread has spent, at its end.
    fn finish(&mut self);
}

/// Makes the access in host memory, and returns the old value.
#[inline(always)]
pub(crate) fn natively<T: Word>(cell: &Hardware<T>, atomic: Atomic) -> T {
    let mut expected: T = cell.load(SeqCst);
    while let Some(new) = atomic.apply(expected.to_bits()).map(T::from_bits)
        && let Err(old) = cell.modify(Rmw::CompareExchange { expected, new }, SeqCst, SeqCst)
    {
        expected = old;
    }
    expected
}

/// The time past which the current thread has to take a turn. It stops at the engine's end, so that a sample
/// finds it where it is then, and not at its next atomic.
pub(super) fn run_limit() -> Time {
    with(|engine| {
        (engine.next_event() + RUN_AHEAD)
            .min(engine.now() + LONGEST_RUN)
            .min(engine.end)
    })
}

impl Context {
    /// Runs `action` under the runtime's pointer, where it may suspend.
    #[inline(always)]
    pub(super) fn enter_engine<T>(&self, action: impl FnOnce() -> T) -> T {
        let own: *mut () = ACTIVE_DRIVER.load(Relaxed);
        // SAFETY: the pointer's host thread is blocked, and a panic in a hook aborts.
        let result: T = (self.thread.stopwatch)
            .without(|| unsafe { x86::under(self.thread.process.pointer, action) });
        ACTIVE_DRIVER.store(own, Relaxed);
        ACTIVE_POINTER.store(self.thread.pointer, Relaxed);
        result
    }

    /// Follows each of the thread's turns.
    #[inline(always)]
    pub(super) fn report_to_command(&self) {
        let heartbeat: &Heartbeat = self.thread.process.heartbeat;
        heartbeat
            .beats
            .store(heartbeat.beats.load(Relaxed) + 1, Relaxed);
        with(|engine| {
            heartbeat
                .simulated_ns
                .store(engine.time() / NANOSECOND, Relaxed);
            heartbeat
                .has_other_work
                .store(engine.has_other_work(), Relaxed);
        });
    }
}
