//! A condition variable for any of the locks: a FIFO list of waiters on their own stacks.

use core::marker::PhantomData;
use core::ptr::{self, null_mut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::time::Duration;

use lock_api::{RawMutex, RawMutexTimed};

use crate::abort::AbortOnUnwind;
use crate::latch::Latch;
use crate::seam::{Atomic, Event, Moment, Park, Platform};
use crate::waiting::policy::BRIEFLY;
use crate::waiting::{Deadline, Grant, expired, require_clock, sleepers, turn};
use crate::watch;

/// The raw condition variable behind each crate's `Condvar`.
///
/// It has no spurious wake-ups, notifies waiters in the order they came, and counts them exactly.
/// Waiters may use different mutexes at the same time. On Linux and Android, the child of a `fork` may
/// go on using it.
pub struct RawCondvar<R, P> {
    latch: Latch<P>,
    /// Changes under `latch` with each notification, and says which kind the last one was.
    round: Atomic<u32, P>,
    // The list is read and written under `latch`, which orders it.
    first: Atomic<*mut Waiter<P>, P>,
    last: Atomic<*mut Waiter<P>, P>,
    mutex: PhantomData<fn(&R)>,
}

/// In `round`: the last notification was for one waiter, so the next is likely to be.
const SINGLY: u32 = 1;

struct Waiter<P> {
    notified: Grant<P>,
    /// The `R` that it will lock again, if that is one whose release can wake it. It need not be `Sync`,
    /// so it is set only once the waiter has left it alone.
    mutex: Atomic<*mut (), P>,
    /// The address that such a release wakes. It is within the `R`, which may wrap one of ours.
    lock: Option<usize>,
    /// 1 while on the list. A notifier that clears it owes the waiter its grant.
    listed: Atomic<u32, P>,
    next: Atomic<*mut Self, P>,
    previous: Atomic<*mut Self, P>,
}

impl<R: RawMutex, P: Platform> RawCondvar<R, P> {
    /// Returns whether the wait timed out.
    ///
    /// # Safety
    ///
    /// The caller holds `mutex` through `guard`.
    unsafe fn wait_to(&self, mutex: &R, guard: &mut R::Guard, deadline: Deadline<P>) -> bool {
        let address: *mut () = ptr::from_ref(mutex).cast_mut().cast();
        let is_within = |lock: &usize| lock.wrapping_sub(address.addr()) < size_of::<R>();
        let waiter: Waiter<P> = Waiter {
            notified: Grant::new(),
            mutex: Atomic::new(null_mut()),
            lock: turn::held::<P>().filter(is_within),
            listed: Atomic::new(1),
            next: Atomic::new(null_mut()),
            previous: Atomic::new(null_mut()),
        };
        // Someone else's `R` may panic, which would leave `waiter` listed and `guard` spent.
        let no_unwinding: AbortOnUnwind = AbortOnUnwind;
        waiter.notified.arm();
        let round: u32 = self.with_list(|| {
            self.push(&waiter);
            self.round.load(Relaxed)
        });
        let held: watch::Held = watch::held_within::<P>(mutex);
        // SAFETY: the caller holds the mutex, and `guard` is written again below.
        unsafe { mutex.unlock(ptr::read(guard)) };
        if waiter.lock.is_some() {
            // Release pairs with the Acquire in `notify_slow`.
            waiter.mutex.store(address, Release);
        }

        let timed_out: bool =
            !self.await_notification(&waiter.notified, round, deadline) && self.withdraw(&waiter);
        P::observe(Event::Gone {
            address: ptr::from_ref(&waiter).addr(),
            size: size_of::<Waiter<P>>(),
        });

        // SAFETY: the old state was moved out above.
        unsafe { ptr::write(guard, watch::want_again::<P>(held).got(mutex.lock())) };
        no_unwinding.disarm();
        timed_out
    }

    /// Returns `false` at the deadline.
    fn await_notification(&self, notified: &Grant<P>, round: u32, deadline: Deadline<P>) -> bool {
        // Only briefly: a longer spin may well succeed, on a processor that others had work for.
        if notified.poll(BRIEFLY).is_some() {
            return true;
        }
        // One system call wakes all who sleep on `round`. If the next notification is for one after
        // all, the rest wake this once, and move to their own words.
        if round & SINGLY == 0 && notified.gather() {
            while self.round.load(Relaxed) == round && !expired::<P>(deadline) {
                self.round.sleep(round, deadline);
            }
        }
        notified.sleep(deadline).is_some()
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
        unsafe { last.as_ref() }
            .map_or(&self.first, |last| &last.next)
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

    /// Whether those who want `mutex` are best woken when the caller unlocks it, which wakes `lock`.
    fn wakes_at_release_of(&self, mutex: &R, lock: usize) -> bool {
        // While more waiters sleep, one that got in at once would be done before the next
        // notification, and then every notification would have to wake one.
        let is_last: bool = self.first.load(Relaxed).is_null();
        // The thread may have forgotten its guard of an earlier mutex at that address.
        is_last && turn::held::<P>() == Some(lock) && mutex.is_locked()
    }

    fn notify_slow(&self, most: usize) -> usize {
        let gathering: usize = self.round.address();
        let (mut waiter, count): (*mut Waiter<P>, usize) = self.with_list(|| {
            let next_round: u32 = (self.round.load(Relaxed) | SINGLY).wrapping_add(1);
            self.round.store(next_round | u32::from(most == 1), Relaxed);
            let first: *mut Waiter<P> = self.first.load(Relaxed);
            let mut count: usize = 0;
            while count < most
                // SAFETY: a listed waiter stays in `wait_to`, and we hold the latch.
                && let Some(waiter) = unsafe { self.first.load(Relaxed).as_ref() }
            {
                self.remove(waiter);
                count += 1;
            }
            (first, count)
        });
        // SAFETY: an unlisted waiter stays until its grant.
        let held: Option<usize> = unsafe { waiter.as_ref() }.and_then(|first| {
            // Acquire pairs with the Release in `wait_to`.
            // SAFETY: the mutex stays as long as the waiter, whose thread does not touch it meanwhile.
            let mutex: &R = unsafe { first.mutex.load(Acquire).cast::<R>().as_ref() }?;
            (first.lock).filter(|&lock| self.wakes_at_release_of(mutex, lock))
        });
        let wake = |address: usize, lock: Option<usize>| match lock {
            Some(lock) => sleepers::wake_at_release::<P>(lock, address),
            None => P::wake(address),
        };
        // Whether any have gathered, and then the mutex that all of them must wait for anyway.
        let mut gathered: Option<Option<usize>> = None;
        for _ in 0..count {
            // SAFETY: as above. The grant is our last access to it.
            let (lock, asleep_at): (Option<usize>, Option<usize>) = unsafe {
                let this: *mut Waiter<P> = waiter;
                waiter = (*this).next.load(Relaxed);
                (
                    held.filter(|_| held == (*this).lock),
                    Grant::give_among(&raw const (*this).notified, gathering),
                )
            };
            match asleep_at {
                Some(address) if address != gathering => wake(address, lock),
                Some(_) => gathered = Some(gathered.unwrap_or(lock).and(lock)),
                None => {}
            }
        }
        if let Some(lock) = gathered {
            wake(gathering, lock);
        }
        count
    }
}

// SAFETY: a waiter is listed before it unlocks, relocks before it returns, and never unwinds.
unsafe impl<R: RawMutex, P: Platform> lock_api::RawCondvar for RawCondvar<R, P> {
    const INIT: Self = {
        require_clock::<Park, P>();
        Self {
            latch: Latch::new(),
            round: Atomic::new(0),
            first: Atomic::new(null_mut()),
            last: Atomic::new(null_mut()),
            mutex: PhantomData,
        }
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
    R: RawMutexTimed<Duration = Duration, Instant = P::Instant>,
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
