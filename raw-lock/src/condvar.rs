//! A condition variable for any of the locks: a FIFO list of waiters on their own stacks.

use core::marker::PhantomData;
use core::ptr::{self, null_mut};
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use lock_api::RawMutexTimed;

use crate::abort::AbortOnUnwind;
use crate::latch::Latch;
use crate::lock::RawLock;
use crate::seam::{Atomic, Event, Moment, Park, Platform};
use crate::waiting::policy::BRIEFLY;
use crate::waiting::{Deadline, EventCount, Grant, Sleeper, Wake};
use crate::watch;

/// The raw condition variable behind each crate's `Condvar`.
///
/// It has no spurious wake-ups, notifies waiters in the order they came, and counts them exactly.
/// Waiters may use different mutexes at the same time. On Linux and Android, the child of a `fork` may
/// go on using it.
pub struct RawCondvar<R, P> {
    latch: Latch<P>,
    // These are read and written under `latch`, which orders them.
    /// 1 if the last notification was for one waiter, so that the next is likely to be.
    notifies_singly: Atomic<u32, P>,
    first: Atomic<*mut Waiter<P>, P>,
    last: Atomic<*mut Waiter<P>, P>,
    mutex: PhantomData<fn(&R)>,
}

struct Waiter<P> {
    notified: Grant<P>,
    /// Where it sleeps. Waiters share one if they are likely to be notified together, since one system
    /// call then wakes them all.
    event_count: Atomic<*mut EventCount<P>, P>,
    /// The `R` that it will lock again.
    mutex: *const (),
    /// 1 while on the list. A notifier that clears it owes the waiter its grant.
    listed: Atomic<u32, P>,
    next: Atomic<*mut Self, P>,
    previous: Atomic<*mut Self, P>,
}

impl<P: Platform> Waiter<P> {
    fn event_count(&self) -> &'static EventCount<P> {
        // SAFETY: `push` has set it to a static one.
        unsafe { &*self.event_count.load(Relaxed) }
    }

    /// Returns `false` at the deadline.
    fn await_notification(&self, deadline: Deadline<P>) -> bool {
        // Only briefly: a longer spin may well succeed, on a processor that others had work for.
        if self.notified.poll(BRIEFLY).is_some() {
            return true;
        }
        if self.notified.sleep_elsewhere() {
            let seen: u32 = self.event_count().read();
            if self.notified.check().is_none() {
                self.event_count().sleep(seen, deadline);
            }
        }
        // If that wake-up was for another waiter, no second one disturbs us here.
        self.notified.sleep(deadline).is_some()
    }
}

impl<R: RawLock + Sync, P: Platform> RawCondvar<R, P> {
    /// Returns whether the wait timed out.
    ///
    /// # Safety
    ///
    /// The caller holds `mutex` through `guard`.
    unsafe fn wait_to(&self, mutex: &R, guard: &mut R::Guard, deadline: Deadline<P>) -> bool {
        let waiter: Waiter<P> = Waiter {
            notified: Grant::new(),
            event_count: Atomic::new(null_mut()),
            mutex: ptr::from_ref(mutex).cast(),
            listed: Atomic::new(1),
            next: Atomic::new(null_mut()),
            previous: Atomic::new(null_mut()),
        };
        // Someone else's `R` may panic, which would leave `waiter` listed and `guard` spent.
        let no_unwinding: AbortOnUnwind = AbortOnUnwind;
        waiter.notified.arm();
        self.with_list(|| self.push(&waiter));
        let held: watch::Held = watch::held_within::<P>(mutex);
        // SAFETY: the caller holds the mutex, and `guard` is written again below.
        unsafe { mutex.unlock(ptr::read(guard)) };

        let timed_out: bool = !waiter.await_notification(deadline) && self.withdraw(&waiter);
        P::observe(Event::Gone {
            address: ptr::from_ref(&waiter).addr(),
            size: size_of::<Waiter<P>>(),
        });

        // SAFETY: the old state was moved out above.
        unsafe { ptr::write(guard, watch::want_again::<P>(held).got(mutex.lock())) };
        no_unwinding.disarm();
        timed_out
    }

    /// Takes a waiter whose time is up off the list. Returns `false` if a notifier got there first.
    fn withdraw(&self, waiter: &Waiter<P>) -> bool {
        let withdrawn: bool = self.with_list(|| {
            let listed: bool = waiter.listed.load(Relaxed) == 1;
            if listed {
                self.remove(waiter);
            }
            listed
        });
        if !withdrawn {
            waiter.notified.sleep(None);
        }
        withdrawn
    }

    fn with_list<T>(&self, update: impl FnOnce() -> T) -> T {
        self.latch.with(|is_first| {
            if is_first {
                // Any waiters are a parent process's, on stacks that this one uses again.
                self.first.store(null_mut(), Relaxed);
                self.last.store(null_mut(), Relaxed);
            }
            update()
        })
    }

    fn push(&self, waiter: &Waiter<P>) {
        let new: *mut Waiter<P> = ptr::from_ref(waiter).cast_mut();
        let last: *mut Waiter<P> = self.last.load(Relaxed);
        waiter.previous.store(last, Relaxed);
        // SAFETY: a listed waiter stays in `wait_to`, and we hold the latch.
        let last: Option<&Waiter<P>> = unsafe { last.as_ref() };
        let event_count: &EventCount<P> = match last {
            Some(last) if self.notifies_singly.load(Relaxed) == 0 => last.event_count(),
            _ => Sleeper::own::<P>().event_count(),
        };
        (waiter.event_count).store(ptr::from_ref(event_count).cast_mut(), Relaxed);
        last.map_or(&self.first, |last| &last.next)
            .store(new, Relaxed);
        self.last.store(new, Relaxed);
    }

    /// Leaves the waiter's own links as they are.
    fn remove(&self, waiter: &Waiter<P>) {
        let previous: *mut Waiter<P> = waiter.previous.load(Relaxed);
        let next: *mut Waiter<P> = waiter.next.load(Relaxed);
        // SAFETY: its neighbours are listed, so they stay in `wait_to`, and we hold the latch.
        let (before, after) = unsafe { (previous.as_ref(), next.as_ref()) };
        before
            .map_or(&self.first, |before| &before.next)
            .store(next, Relaxed);
        after
            .map_or(&self.last, |after| &after.previous)
            .store(previous, Relaxed);
        waiter.listed.store(0, Relaxed);
    }

    #[inline]
    fn notify(&self, most: usize) -> usize {
        // A waiter is listed before it unlocks the mutex, so whoever has locked it since sees that.
        if self.first.load(Relaxed).is_null() {
            0
        } else {
            self.notify_slow(most)
        }
    }

    fn notify_slow(&self, most: usize) -> usize {
        let (first, count, are_last): (*mut Waiter<P>, usize, bool) = self.with_list(|| {
            self.notifies_singly.store((most == 1).into(), Relaxed);
            let first: *mut Waiter<P> = self.first.load(Relaxed);
            let mut count: usize = 0;
            while count < most
                // SAFETY: a listed waiter stays in `wait_to`, and we hold the latch.
                && let Some(waiter) = unsafe { self.first.load(Relaxed).as_ref() }
            {
                self.remove(waiter);
                count += 1;
            }
            (first, count, self.first.load(Relaxed).is_null())
        });
        let (mut waiter, mut left): (*mut Waiter<P>, usize) = (first, count);
        while left > 0 {
            // SAFETY: we have taken these waiters off the list, so each stays until its grant.
            (waiter, left) = unsafe { Self::notify_group(waiter, left, are_last) };
        }
        count
    }

    /// Notifies `waiter`, and those of the next `left` that have the same event count and mutex. Returns
    /// the first of the rest, and their number.
    ///
    /// While the mutex is held they would only go back to sleep, and on a shared processor first push
    /// the holder aside. So the last waiters are woken by its unlock. While more sleep, one that got in
    /// at once would be done before the next notification, and then every notification would wake one.
    ///
    /// # Safety
    ///
    /// The caller owes those `left` waiters their grants.
    unsafe fn notify_group(
        mut waiter: *mut Waiter<P>,
        mut left: usize,
        are_last: bool,
    ) -> (*mut Waiter<P>, usize) {
        // SAFETY: a waiter and its mutex stay until its grant, which is our last access to either.
        unsafe {
            let (event_count, mutex): (&EventCount<P>, *const ()) =
                ((*waiter).event_count(), (*waiter).mutex);
            let seen: u32 = event_count.read();
            let is_put_off: bool = are_last
                && (*waiter).notified.is_asleep()
                && (*mutex.cast::<R>()).notify_at_unlock(event_count.address());
            let mut has_sleeper: bool = false;
            while left > 0
                && ptr::eq((*waiter).event_count(), event_count)
                && (*waiter).mutex == mutex
            {
                let notified: *const Grant<P> = &raw const (*waiter).notified;
                (waiter, left) = ((*waiter).next.load(Relaxed), left - 1);
                let wake: Wake = Grant::give::<Park>(notified);
                has_sleeper |= wake == Wake::EventCount;
                wake.send::<P>();
            }
            // If the holder is another thread, its unlock may have come before the grants.
            if has_sleeper && (!is_put_off || event_count.has_risen(seen)) {
                event_count.notify();
            }
        }
        (waiter, left)
    }
}

// SAFETY: a waiter is listed before it unlocks, relocks before it returns, and never unwinds.
unsafe impl<R: RawLock + Sync, P: Platform> lock_api::RawCondvar for RawCondvar<R, P> {
    const INIT: Self = Self {
        latch: Latch::new(),
        notifies_singly: Atomic::new(0),
        first: Atomic::new(null_mut()),
        last: Atomic::new(null_mut()),
        mutex: PhantomData,
    };

    type RawMutex = R;

    unsafe fn wait(&self, mutex: &R, guard: &mut R::Guard) {
        // SAFETY: the caller's promise.
        unsafe { self.wait_to(mutex, guard, None) };
    }

    #[inline]
    fn notify_one(&self) -> bool {
        self.notify(1) == 1
    }

    #[inline]
    fn notify_all(&self) -> usize {
        self.notify(usize::MAX)
    }
}

// SAFETY: as above.
unsafe impl<R, P> lock_api::RawCondvarTimed for RawCondvar<R, P>
where
    R: RawLock + Sync + RawMutexTimed<Duration = Duration, Instant = P::Instant>,
    P: Platform,
{
    fn checked_duration_to_instant(timeout: &Duration) -> Option<P::Instant> {
        P::now().after(*timeout)
    }

    unsafe fn wait_until(&self, mutex: &R, guard: &mut R::Guard, timeout: &P::Instant) -> bool {
        // SAFETY: the caller's promise.
        unsafe { self.wait_to(mutex, guard, Some(*timeout)) }
    }
}
