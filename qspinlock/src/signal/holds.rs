//! What a thread keeps for each `SignalMutex` that it holds or awaits, without a thread-local.
//!
//! The first use of a thread-local may allocate: in a library loaded by `dlopen`, and on some systems
//! always. So these records are in a table, found by `pthread_self`. A thread's records form a stack
//! of masks, and each unlock pops one, so guards may be dropped in any order. What a dead thread of
//! the same name has left lies beneath, and is never popped.

use core::cell::{Cell, UnsafeCell};
use core::iter;
use core::mem::{self, MaybeUninit};
use core::ptr::{NonNull, null_mut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicUsize};

use libc::{MAP_ANON, MAP_FAILED, MAP_PRIVATE, PROT_READ, PROT_WRITE, c_void, sigset_t};
use raw_lock::Local;

use super::mask;

/// With `next`, the owners fill one cache line.
const SHELF: usize = 7;
const BUCKET_BITS: u32 = 6;
const FREE: usize = 0;

/// But for `held`, used only by its owner, with its signals blocked.
#[repr(align(64))]
pub(super) struct Record {
    /// Its place in the owner's stack, from 1.
    depth: Cell<usize>,
    /// The mutex, once the owner has it. Relaxed, since it only tells a deadlock from a wait.
    held: AtomicUsize,
    mask: UnsafeCell<sigset_t>,
    /// The inner lock's per-thread state, which passes from owner to owner.
    local: UnsafeCell<MaybeUninit<Local>>,
    has_local: Cell<bool>,
}

/// All zero bytes when it is new.
#[repr(C)]
struct Shelf {
    owners: [AtomicUsize; SHELF],
    next: AtomicPtr<Shelf>,
    records: [Record; SHELF],
}

// SAFETY: a record is used only between claiming and freeing its word of `owners`.
unsafe impl Sync for Shelf {}

// SAFETY: zero is a valid value of every field.
static BUCKETS: [Shelf; 1 << BUCKET_BITS] = unsafe { mem::zeroed() };

type Slot = (&'static AtomicUsize, &'static Record);

#[inline]
fn this_thread() -> usize {
    // SAFETY: the call takes nothing. Where a name is a small number, it may be 0.
    (unsafe { libc::pthread_self() } as usize).wrapping_add(1)
}

#[inline]
fn shelves(thread: usize) -> impl Iterator<Item = &'static Shelf> {
    let hash: u64 = (thread as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    chain(&BUCKETS[(hash >> (u64::BITS - BUCKET_BITS)) as usize])
}

#[inline]
fn chain(first: &'static Shelf) -> impl Iterator<Item = &'static Shelf> {
    // Acquire pairs with the Release in `add_shelf`.
    // SAFETY: shelves are never unmapped.
    iter::successors(Some(first), |shelf| unsafe {
        shelf.next.load(Acquire).as_ref()
    })
}

#[inline]
fn slots(thread: usize) -> impl Iterator<Item = Slot> {
    shelves(thread).flat_map(slots_of)
}

#[inline]
fn slots_of(shelf: &'static Shelf) -> impl Iterator<Item = Slot> {
    shelf.owners.iter().zip(&shelf.records)
}

/// The C library orders a dead thread's writes before those of a thread that gets its name.
#[inline]
fn owned_by(thread: usize) -> impl Iterator<Item = Slot> {
    slots(thread).filter(move |(owner, _)| owner.load(Relaxed) == thread)
}

#[inline]
fn newest(thread: usize, wanted: impl Fn(&Record) -> bool) -> Option<Slot> {
    let mut newest: Option<Slot> = None;
    for shelf in shelves(thread) {
        for (owner, record) in slots_of(shelf) {
            if owner.load(Relaxed) == thread
                && wanted(record)
                && newest.is_none_or(|(_, other)| other.depth < record.depth)
            {
                newest = Some((owner, record));
            }
        }
    }
    newest
}

fn claim(thread: usize) -> &'static Record {
    loop {
        let free: Option<Slot> = slots(thread).find(|(owner, _)| {
            // Acquire pairs with the Release in `end`.
            owner.load(Relaxed) == FREE
                && owner
                    .compare_exchange(FREE, thread, Acquire, Relaxed)
                    .is_ok()
        });
        match free {
            Some((_, record)) => return record,
            None => add_shelf(thread),
        }
    }
}

#[cold]
fn add_shelf(thread: usize) {
    let (access, kind): (i32, i32) = (PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON);
    // SAFETY: a new mapping, at a place of the kernel's choosing. It comes zeroed and aligned.
    let new: *mut c_void =
        unsafe { libc::mmap(null_mut(), size_of::<Shelf>(), access, kind, -1, 0) };
    if new == MAP_FAILED {
        die("qspinlock: no memory is left to record a SignalMutex guard\n");
    }
    // Release pairs with the Acquire in `chain`. The chain has an end, so one of these succeeds.
    shelves(thread).any(|shelf| {
        shelf
            .next
            .compare_exchange(null_mut(), new.cast(), Release, Relaxed)
            .is_ok()
    });
}

/// Blocks signals, and starts a record. Also returns whether the thread has one of holding `mutex`.
pub(super) fn begin(mutex: usize) -> (&'static Record, bool) {
    let before: sigset_t = mask::block();
    let thread: usize = this_thread();
    let (mut depth, mut is_held): (usize, bool) = (0, false);
    owned_by(thread).for_each(|(_, record)| {
        depth = depth.max(record.depth.get());
        is_held |= record.holds(mutex);
    });
    let record: &Record = claim(thread);
    record.depth.set(depth + 1);
    // SAFETY: the record is ours.
    unsafe { record.mask.get().write(before) };
    (record, is_held)
}

impl Record {
    pub(super) fn set_held(&self, mutex: usize) {
        self.held.store(mutex, Relaxed);
    }

    fn holds(&self, mutex: usize) -> bool {
        self.held.load(Relaxed) == mutex
    }
}

/// Whether some other thread has a record of holding `mutex`.
pub(super) fn is_held_by_another(mutex: usize) -> bool {
    let thread: usize = this_thread();
    let mut all = BUCKETS.iter().flat_map(chain).flat_map(slots_of);
    all.any(|(owner, record)| owner.load(Relaxed) != thread && record.holds(mutex))
}

/// Ends the record of holding `mutex`, or with `None` of a failed try. Takes the mask one step back.
pub(super) fn end(mutex: Option<usize>) {
    let thread: usize = this_thread();
    let Some((owner, top)) = newest(thread, |_| true) else {
        die(FOREIGN_GUARD)
    };
    if let Some(mutex) = mutex
        && !top.holds(mutex)
        && let Some((_, ended)) = newest(thread, |record| record.holds(mutex))
    {
        ended.set_held(top.held.load(Relaxed));
    }
    top.set_held(0);
    // SAFETY: the record is ours until the store below. A handler that comes first makes its own.
    let before: &sigset_t = unsafe { &*top.mask.get() };
    if top.depth.get() == 1 || !mask::was_blocked(before) {
        mask::restore(before);
    }
    // Release pairs with the Acquire in `claim`.
    owner.store(FREE, Release);
}

const FOREIGN_GUARD: &str =
    "qspinlock: a SignalMutex guard was dropped by another copy of the crate\n";

/// State for the inner lock. Any of the thread's records will do, since none ends during its call.
#[inline]
pub(super) fn local() -> NonNull<Local> {
    let Some((_, record)) = owned_by(this_thread()).next() else {
        die(FOREIGN_GUARD)
    };
    let local: NonNull<Local> = NonNull::from(&record.local).cast();
    if !record.has_local.replace(true) {
        // SAFETY: the record is ours, and no one has had this pointer yet.
        unsafe { local.write(Local::new(0)) };
    }
    local
}

/// Ends the process without running a handler, since one may be the caller.
pub(super) fn die(message: &str) -> ! {
    // SAFETY: the buffer is valid for its length, and all three calls are safe in a handler.
    unsafe {
        libc::write(libc::STDERR_FILENO, message.as_ptr().cast(), message.len());
        libc::signal(libc::SIGABRT, libc::SIG_DFL);
        libc::abort()
    }
}
