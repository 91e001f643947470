//! What one thread holds and wants, where the monitor can read it. Records are reused and never freed.
//!
//! Only its thread writes a record. The exceptions are the erasing of a hold whose guard has moved, and the
//! end of a closure that another thread has run. A reader may see a torn entry, so nothing but a report rests
//! on one. What is read within one wait is whole.

use core::alloc::Layout;
use core::iter;
use core::panic::Location;
use core::ptr::{self, NonNull, null_mut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicU32, AtomicUsize, fence};
use std::sync::Mutex;
use std::thread::{self, Thread};

use tracing::dispatcher::{self, Dispatch, WeakDispatch};

use super::access::Access;
use super::interrupt::Interrupt;
use crate::seam::{Native, Platform};

/// A thread that holds more keeps the earliest, and its latest.
const MOST_HOLDS: usize = 64;
/// No lock lives at this address.
const ERASED: usize = 0;

static FIRST: AtomicPtr<Record> = AtomicPtr::new(null_mut());

pub(super) type Line = &'static Location<'static>;

#[derive(Clone, Copy)]
pub(crate) struct Entry {
    pub(super) lock: usize,
    pub(super) access: Access,
    pub(super) line: Line,
}

#[derive(Default)]
struct Slot {
    lock: AtomicUsize,
    access: AtomicU8,
    line: AtomicPtr<Location<'static>>,
}

impl Slot {
    #[inline(always)]
    fn set(&self, entry: Entry) {
        self.lock.store(entry.lock, Relaxed);
        self.access.store(entry.access.0, Relaxed);
        self.line
            .store(ptr::from_ref(entry.line).cast_mut(), Relaxed);
    }

    #[inline]
    fn get(&self) -> Option<Entry> {
        Some(Entry {
            lock: Some(self.lock.load(Relaxed)).filter(|&lock| lock != ERASED)?,
            access: self.access(),
            // SAFETY: it is null or a `Line`, which is a constant of the program's.
            line: unsafe { self.line.load(Relaxed).as_ref() }?,
        })
    }

    #[inline(always)]
    fn access(&self) -> Access {
        Access(self.access.load(Relaxed))
    }

    #[inline(always)]
    fn is(&self, lock: usize, kind: Access) -> bool {
        self.lock.load(Relaxed) == lock && self.access().kind() == kind.kind()
    }

    fn copy(&self, other: &Self) {
        match other.get() {
            Some(entry) => self.set(entry),
            None => self.lock.store(ERASED, Relaxed),
        }
    }
}

#[repr(C, align(128))]
pub(super) struct Record {
    /// The number of holds. The slot after them is the one for what the thread wants.
    count: AtomicUsize,
    /// Rises at the start and at the end of each wait, and so is odd during one.
    waits: AtomicUsize,
    wants: AtomicBool,
    /// Whether a hold has been left out.
    has_overflowed: AtomicBool,
    slots: [Slot; MOST_HOLDS + 1],
    is_leased: AtomicBool,
    /// The process in which its thread began, or last waited. A `fork` copies the records of threads that
    /// it leaves behind.
    process: AtomicU32,
    next: AtomicPtr<Self>,
    pub(super) interrupt: Interrupt,
    /// No thread waits for these two while it wants or holds a lock.
    thread: Mutex<Option<Thread>>,
    subscriber: Mutex<Option<WeakDispatch>>,
}

impl Record {
    pub(super) fn all() -> impl Iterator<Item = &'static Self> {
        // Acquire pairs with the Release in `add`, which each later one carries on.
        // SAFETY: each link is null or a record, which was written before that Release and is never freed.
        let follow = |link: &AtomicPtr<Self>| unsafe { link.load(Acquire).as_ref() };
        iter::successors(follow(&FIRST), move |record| follow(&record.next))
    }

    /// A record for the calling thread, which has yet to [`introduce`](Self::introduce) itself.
    pub(super) fn lease<P: Platform>() -> &'static Self {
        // One that was locked at a `fork` stays so.
        let is_free = |it: &&Self| !it.is_leased.load(Relaxed) && it.thread.try_lock().is_ok();
        // Acquire pairs with the Release in `give_back`.
        let take = |it: &&Self| !it.is_leased.swap(true, Acquire);
        let record: &Self = (Self::all().filter(is_free).find(take)).unwrap_or_else(Self::add::<P>);
        record.count.store(0, Relaxed);
        record.has_overflowed.store(false, Relaxed);
        record.process.store(Native::process(), Relaxed);
        record
    }

    /// It may use the allocator, and so locks.
    pub(super) fn introduce(&self) {
        // std panics in a key's destructor that runs after its own.
        let current: Option<Thread> = std::panic::catch_unwind(thread::current).ok();
        let earlier: Option<Thread> = (self.thread.lock())
            .ok()
            .and_then(|mut it| core::mem::replace(&mut *it, current));
        drop(earlier);
    }

    fn add<P: Platform>() -> &'static Self {
        let memory: NonNull<Self> = P::allocate_for_good(Layout::new::<Self>()).cast();
        // SAFETY: fresh memory of the right layout, which is never freed.
        let record: &Self = unsafe {
            memory.write(Self {
                count: AtomicUsize::new(0),
                waits: AtomicUsize::new(0),
                wants: AtomicBool::new(false),
                has_overflowed: AtomicBool::new(false),
                slots: core::array::from_fn(|_| Slot::default()),
                is_leased: AtomicBool::new(true),
                process: AtomicU32::new(0),
                next: AtomicPtr::default(),
                interrupt: Interrupt::default(),
                thread: Mutex::new(None),
                subscriber: Mutex::new(None),
            });
            memory.as_ref()
        };
        // Release pairs with the Acquire in `all`.
        FIRST.update(Release, Relaxed, |first| {
            record.next.store(first, Relaxed);
            memory.as_ptr()
        });
        record
    }

    /// The holds stay until the next lease, so that a guard which was forgotten still has a name.
    pub(super) fn give_back(&self) {
        // Release pairs with the Acquire in `lease`.
        self.is_leased.store(false, Release);
    }

    /// Whether its thread is known to live in this process.
    pub(super) fn has_thread(&self) -> bool {
        self.is_leased.load(Relaxed) && self.process.load(Relaxed) == Native::process()
    }

    pub(super) fn thread(&self) -> Option<Thread> {
        self.thread.try_lock().ok()?.clone()
    }

    /// The one that the thread had as its wait began.
    pub(super) fn subscriber(&self) -> Option<Dispatch> {
        self.subscriber.try_lock().ok()?.as_ref()?.upgrade()
    }

    #[inline(always)]
    fn count(&self) -> usize {
        self.count.load(Relaxed).min(MOST_HOLDS)
    }

    #[inline]
    pub(super) fn holds(&self) -> impl DoubleEndedIterator<Item = Entry> {
        self.slots[..self.count()].iter().filter_map(Slot::get)
    }

    #[inline(always)]
    pub(super) fn wants(&self) -> bool {
        self.wants.load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn wanted(&self) -> Option<usize> {
        self.wants()
            .then(|| self.slots[self.count()].lock.load(Relaxed))
    }

    #[inline(always)]
    pub(super) fn want(&self, entry: Entry) {
        self.wants.store(true, Relaxed);
        self.slots[self.count()].set(entry);
    }

    /// Changes how the thread wants its lock, and returns how it did.
    #[inline(always)]
    pub(super) fn amend(&self, change: impl FnOnce(Access) -> Access) -> Access {
        let slot: &Slot = &self.slots[self.count()];
        let access: Access = slot.access();
        // Release pairs with the fence in `is_still_in`.
        slot.access.store(change(access).0, Release);
        access
    }

    #[inline(always)]
    pub(super) fn give_up(&self) {
        self.wants.store(false, Relaxed);
    }

    /// What the thread wanted becomes a hold.
    #[inline(always)]
    pub(super) fn hold(&self) {
        let count: usize = self.count();
        if count == MOST_HOLDS || self.slots[count].access().is_upgrade() {
            self.hold_in_place_of_another();
        } else {
            self.count.store(count + 1, Relaxed);
        }
        self.wants.store(false, Relaxed);
    }

    #[cold]
    #[inline(never)]
    fn hold_in_place_of_another(&self) {
        let (held, wanted): (&[Slot], &Slot) =
            (&self.slots[..self.count()], &self.slots[self.count()]);
        let lock: usize = wanted.lock.load(Relaxed);
        let upgraded = held
            .iter()
            .find(|it| wanted.access().is_upgrade() && it.is(lock, Access::UPGRADABLE));
        match upgraded.or_else(|| held.iter().find(|it| it.get().is_none())) {
            Some(slot) => slot.copy(wanted),
            None if held.len() < MOST_HOLDS => self.count.store(held.len() + 1, Relaxed),
            None => {
                held[MOST_HOLDS - 1].copy(wanted);
                self.has_overflowed.store(true, Relaxed);
            }
        }
    }

    #[inline(always)]
    fn find(&self, lock: usize, kind: Access) -> Option<&Slot> {
        self.slots[..self.count()]
            .iter()
            .rfind(|slot| slot.is(lock, kind))
    }

    #[inline(always)]
    pub(super) fn may_hold(&self, lock: usize, kind: Access) -> bool {
        self.find(lock, kind).is_some() || (self.has_overflowed.load(Relaxed) && self.count() != 0)
    }

    #[inline(always)]
    pub(super) fn release(&self, lock: usize, kind: Access) {
        let last: usize = self.count.load(Relaxed).wrapping_sub(1);
        match self.slots.get(last) {
            Some(slot) if slot.is(lock, kind) => self.count.store(last, Relaxed),
            _ => self.release_out_of_order(lock, kind),
        }
    }

    #[cold]
    #[inline(never)]
    fn release_out_of_order(&self, lock: usize, kind: Access) {
        if let Some((slot, last)) = self.find(lock, kind).zip(self.count().checked_sub(1)) {
            slot.copy(&self.slots[last]);
            self.count.store(last, Relaxed);
        }
    }

    pub(super) fn change(&self, lock: usize, from: Access, to: Access) {
        if let Some(slot) = self.find(lock, from) {
            slot.access.store(slot.access().changed_to(to).0, Relaxed);
        }
    }

    #[cold]
    pub(super) fn erase_anywhere(lock: usize, kind: Access) {
        let erase = |slot: &Slot| {
            slot.lock
                .compare_exchange(lock, ERASED, Relaxed, Relaxed)
                .is_ok()
        };
        Self::all().any(|record| record.find(lock, kind).is_some_and(erase));
    }

    #[inline(always)]
    pub(super) fn is_waiting(&self) -> bool {
        self.waits.load(Relaxed) % 2 == 1
    }

    pub(super) fn begin_wait(&self) {
        self.process.store(Native::process(), Relaxed);
        // Release pairs with the Acquire in `wait`.
        self.waits
            .store(self.waits.load(Relaxed).wrapping_add(1), Release);
        // It is weak, so that no subscriber is ever dropped in here.
        if let Ok(mut subscriber) = self.subscriber.try_lock() {
            *subscriber = Some(dispatcher::get_default(Dispatch::downgrade));
        }
    }

    pub(super) fn end_wait(&self) {
        self.waits
            .store(self.waits.load(Relaxed).wrapping_add(1), Relaxed);
        // Pairs with the fence in `is_still_in`: whoever sees a later change to the slots sees that too.
        fence(Release);
        // Later it might be the last reference, and call the allocator from within a wait.
        if let Ok(mut subscriber) = self.subscriber.try_lock() {
            *subscriber = None;
        }
    }

    /// The number of the wait that the thread is in, and what it wants.
    pub(super) fn wait(&self) -> Option<(usize, Entry)> {
        // Acquire pairs with the Release in `begin_wait`.
        let number: usize =
            Some(self.waits.load(Acquire)).filter(|it| it % 2 == 1 && self.has_thread())?;
        Some((number, self.slots[self.count()].get()?))
    }

    /// Whether all that was read since [`wait`](Self::wait) belongs to that wait.
    pub(super) fn is_still_in(&self, number: usize) -> bool {
        // Pairs with the fence in `end_wait`, and the Release in `amend`.
        fence(Acquire);
        self.waits.load(Relaxed) == number
    }
}
