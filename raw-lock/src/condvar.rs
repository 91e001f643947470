//! A condition variable for any of the locks: a FIFO list of waiters on their own stacks.

use core::marker::PhantomData;
use core::ptr::{self, null_mut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::time::Duration;

use lock_api::{RawMutex, RawMutexTimed};

use crate::abort::AbortOnUnwind;
use crate::seam::{Atomic, Event, Moment, Park, Platform};
use crate::waiting::policy::{self, GLANCE, Occasion};
use crate::waiting::{Deadline, Grant, Naps, require_clock, turn};

/// The raw condition variable behind each crate's `Condvar`.
///
/// It has no spurious wake-ups, notifies waiters in the order they came, and counts them exactly.
/// Waiters may use different mutexes at the same time.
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

/// No mutex lives at this address.
const SEVERAL: usize = usize::MAX;

struct Waiter<P> {
    notified: Grant<P>,
    /// The address of the mutex that it will lock again.
    mutex: usize,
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
        let waiter: Waiter<P> = Waiter {
            notified: Grant::new(),
            mutex: ptr::from_ref(mutex).addr(),
            listed: Atomic::new(1),
            next: Atomic::new(null_mut()),
            previous: Atomic::new(null_mut()),
        };
        // Someone else's `R` may panic, which would leave `waiter` listed and `guard` spent.
        let no_unwinding: AbortOnUnwind = AbortOnUnwind;
        waiter.notified.arm();
        let round: u32 = self.latch.with(|| {
            self.push(&waiter);
            self.round.load(Relaxed)
        });
        // SAFETY: the caller holds the mutex, and `guard` is written again below.
        unsafe { mutex.unlock(ptr::read(guard)) };

        let timed_out: bool =
            !self.await_notification(&waiter.notified, round, deadline) && self.withdraw(&waiter);
        P::observe(Event::Gone {
            address: ptr::from_ref(&waiter).addr(),
            size: size_of::<Waiter<P>>(),
        });

        // SAFETY: the old state was moved out above.
        unsafe { ptr::write(guard, mutex.lock()) };
        no_unwinding.disarm();
        timed_out
    }

    /// Returns `false` at the deadline.
    fn await_notification(&self, notified: &Grant<P>, round: u32, deadline: Deadline<P>) -> bool {
        // Only a glance: a longer spin may well succeed, on a processor that others had work for.
        if policy::if_it_pays::<P, _>(Occasion::Notification, || notified.poll(GLANCE)).is_some() {
            return true;
        }
        // A notifier that puts off the wake-up until its unlock may have leaked its guard.
        let mut naps: Naps<P> = Naps::long(deadline);
        // One system call wakes all who sleep on `round`. If the next notification is for one after
        // all, the rest wake this once, and move to their own words.
        if round & SINGLY == 0 && notified.gather() {
            while self.round.load(Relaxed) == round && naps.go_on() {
                self.round.sleep(round, naps.limit);
            }
        }
        Self::sleep(notified, naps)
    }

    fn sleep(notified: &Grant<P>, mut naps: Naps<P>) -> bool {
        while notified.sleep(naps.limit).is_none() {
            if !naps.go_on() {
                return false;
            }
        }
        true
    }

    /// Takes a waiter whose time is up off the list. Returns `false` if a notifier got there first.
    fn withdraw(&self, waiter: &Waiter<P>) -> bool {
        let withdrawn: bool = self.latch.with(|| {
            let listed: bool = waiter.listed.load(Relaxed) == 1;
            if listed {
                self.remove(waiter);
            }
            listed
        });
        if !withdrawn {
            Self::sleep(&waiter.notified, Naps::long(None));
        }
        withdrawn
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

    fn notify_slow(&self, most: usize) -> usize {
        let gathering: usize = self.round.address();
        let (mut waiter, count): (*mut Waiter<P>, usize) = self.latch.with(|| {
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
        // The mutex of those who have gathered: `SEVERAL` if they differ.
        let mut gathered_for: Option<usize> = None;
        for _ in 0..count {
            // SAFETY: an unlisted waiter stays until its grant, which is our last access to it.
            let (mutex, asleep_at): (usize, Option<usize>) = unsafe {
                let this: *mut Waiter<P> = waiter;
                waiter = (*this).next.load(Relaxed);
                (
                    (*this).mutex,
                    Grant::give_among(&raw const (*this).notified, gathering),
                )
            };
            match asleep_at {
                Some(address) if address != gathering => turn::wake_for::<P>(mutex, address),
                Some(_) if gathered_for.is_some_and(|other| other != mutex) => {
                    gathered_for = Some(SEVERAL)
                }
                Some(_) => gathered_for = Some(mutex),
                None => {}
            }
        }
        if let Some(mutex) = gathered_for {
            turn::wake_for::<P>(mutex, gathering);
        }
        count
    }
}

// SAFETY: a waiter is listed before it unlocks, relocks before it returns, and never unwinds.
unsafe impl<R: RawMutex, P: Platform> lock_api::RawCondvar for RawCondvar<R, P> {
    const INIT: Self = {
        require_clock::<Park, P>();
        Self {
            latch: Latch(Atomic::new(FREE)),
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

const FREE: u32 = 0;
const HELD: u32 = 1;
const AWAITED: u32 = 2;

/// A plain futex lock for the few instructions of a list update.
struct Latch<P>(Atomic<u32, P>);

impl<P: Platform> Latch<P> {
    fn with<T>(&self, update: impl FnOnce() -> T) -> T {
        // Both Acquires pair with the Release below.
        let take = || {
            self.0
                .compare_exchange(FREE, HELD, Acquire, Relaxed)
                .is_ok()
        };
        let freed = || self.0.poll(Relaxed, GLANCE, |state| state != HELD) == Ok(FREE);
        if !(take() || freed() && take()) {
            while self.0.swap(AWAITED, Acquire) != FREE {
                self.0.sleep(AWAITED, None);
            }
        }
        let result: T = update();
        let address: usize = self.0.address();
        // Release pairs with the next taker's Acquire above.
        if self.0.swap(FREE, Release) == AWAITED {
            P::wake(address);
        }
        result
    }
}
