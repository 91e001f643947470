//! The seam's side of the machine.

use std::alloc::Layout;
use std::ops::Range;
use std::panic::Location;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{self, Relaxed};
use std::time::Duration;

use raw_lock::waiting::EventCount;
use raw_lock::waiting::policy::PATIENCE;
use raw_lock::{Event, Globals, Hardware, Local, Pace, Pairing, Platform, Rmw, ThreadNodes, Word};

use super::Variant::{NoHandshake, OneEventCount, OneRow, SlowClock};
use super::memory::Backing;
use super::{Caller, access, fences, is_on, machine, note, thread, waiting};

/// The platform that the models run the locks on. Only for use inside a model.
pub struct Loom;

static mut FOUR_ROWS: Globals<Loom, [ThreadNodes<Loom>; 4]> = Globals::new();
static mut ONE_ROW: Globals<Loom, [ThreadNodes<Loom>; 1]> = Globals::new();
static mut EVENT_COUNTS: [EventCount<Loom>; 8] = [const { EventCount::new() }; _];

pub(super) fn reset_globals() {
    // SAFETY: each starts as all zero bytes. A process runs one model at a time, and no lock
    // is in use between executions.
    unsafe {
        (&raw mut FOUR_ROWS).write_bytes(0, 1);
        (&raw mut ONE_ROW).write_bytes(0, 1);
        (&raw mut EVENT_COUNTS).write_bytes(0, 1);
    }
}

impl<T: Word> Backing for Hardware<T> {
    fn address(&self) -> usize {
        Hardware::address(self)
    }

    fn get(&self) -> u64 {
        self.load(Relaxed).to_bits()
    }

    fn set(&self, bits: u64) {
        self.store(T::from_bits(bits), Relaxed);
    }
}

// SAFETY: loom's operations mean what their namesakes do, except where one is mutated, and then
// all threads still run on one real thread. A panic ends the process.
unsafe impl Platform for Loom {
    type Instant = Duration;

    fn now() -> Duration {
        if is_on(SlowClock) {
            thread(|thread| thread.clock += PATIENCE / 2);
        }
        thread(|thread| thread.clock)
    }

    fn nanos() -> Option<usize> {
        Some(Self::now().as_nanos() as usize)
    }

    fn local() -> NonNull<Local> {
        machine(|machine| machine.now.threads.local())
    }

    /// Not a new `Condvar`'s, so that its first use is like that after a `fork`.
    fn process() -> u32 {
        1
    }

    fn globals() -> &'static Globals<Self> {
        let globals: *const Globals<Self> = match is_on(OneRow) {
            true => &raw const ONE_ROW,
            false => &raw const FOUR_ROWS,
        };
        // SAFETY: they are replaced only between executions.
        unsafe { &*globals }
    }

    fn event_counts() -> &'static [EventCount<Self>] {
        let counts: *const [EventCount<Self>] = &raw const EVENT_COUNTS;
        // SAFETY: they are replaced only between executions.
        let counts: &[EventCount<Self>] = unsafe { &*counts };
        match is_on(OneEventCount) {
            true => &counts[..1],
            false => counts,
        }
    }

    fn allocate(layout: Layout) -> NonNull<u8> {
        machine(|machine| machine.now.memory.allocate(layout))
    }

    fn allocate_for_good(layout: Layout) -> NonNull<u8> {
        machine(|machine| machine.now.memory.allocate_for_good(layout))
    }

    #[track_caller]
    unsafe fn deallocate(memory: NonNull<u8>, _: Layout) {
        let caller: Caller = Location::caller();
        machine(|machine| {
            machine.record(caller, "free", memory.addr().get());
            machine.now.memory.free(memory);
        });
    }

    fn load<T: Word>(cell: &Hardware<T>, order: Ordering) -> T {
        T::from_bits(access::load(cell, order, Location::caller()).0)
    }

    fn store<T: Word>(cell: &Hardware<T>, value: T, order: Ordering) {
        access::store(cell, value.to_bits(), order, Location::caller());
    }

    fn modify<T: Word>(
        cell: &Hardware<T>,
        rmw: Rmw<T>,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        let apply = |old: u64| rmw.apply(T::from_bits(old)).map(T::to_bits);
        access::modify(cell, &apply, (success, failure), Location::caller())
            .map(T::from_bits)
            .map_err(T::from_bits)
    }

    fn poll<T: Word>(
        cell: &Hardware<T>,
        order: Ordering,
        pace: Pace,
        done: impl Fn(T) -> bool,
    ) -> Result<T, T> {
        let done = |bits: u64| done(T::from_bits(bits));
        waiting::poll(cell, order, pace.limit(), &done, Location::caller())
            .map(T::from_bits)
            .map_err(T::from_bits)
    }

    /// A long pause is mostly a back-off between a few tries, which must be allowed to run out.
    #[track_caller]
    fn pause(count: u32) {
        waiting::rest(Location::caller(), if count > 1 { 8 } else { 1 });
    }

    #[track_caller]
    fn yield_now() {
        waiting::rest(Location::caller(), 1);
    }

    fn sleep(cell: &Hardware<u32>, expected: u32, deadline: Option<Duration>) {
        waiting::sleep(cell, expected, deadline, Location::caller());
    }

    fn wake(address: usize) {
        waiting::wake(address, Location::caller());
    }

    fn fence(order: Ordering) {
        fences::ordinary(order, Location::caller());
    }

    fn light_fence() {
        let counts: bool = thread(|thread| thread.has_prepared_fences) || !is_on(NoHandshake);
        fences::light(Location::caller(), counts);
    }

    fn prepared_light_fence() {
        let is_allowed: bool = thread(|thread| thread.has_prepared_fences) && !is_on(NoHandshake);
        assert!(is_allowed, "this thread may use no prepared light fence");
        fences::light(Location::caller(), true);
    }

    fn heavy_fence() -> Pairing {
        note("handshakes");
        fences::heavy(Location::caller());
        match is_on(NoHandshake) {
            true => Pairing::Prepared,
            false => Pairing::All,
        }
    }

    fn prepare_fences() -> bool {
        thread(|thread| thread.has_prepared_fences = true);
        !is_on(NoHandshake)
    }

    fn stable_address(address: usize) -> usize {
        machine(|machine| machine.now.memory.rank(address))
    }

    #[track_caller]
    fn observe(event: Event) {
        let caller: Caller = Location::caller();
        machine(|machine| match event {
            Event::Gone { address, size } => {
                machine.record(caller, "scope ends", address);
                let (span, thread): (Range<usize>, usize) =
                    (address..address + size, machine.now.threads.current);
                machine.now.memory.leave_scope(span, thread);
            }
            Event::Head => machine.now.threads.current().has_been_head = true,
            _ => {}
        });
    }
}
