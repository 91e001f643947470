//! The condition variable, for which `lock_api` 0.4 has no front.

use std::fmt;
use std::time::{Duration, Instant};

use stand_in_common::lock_api::{RawCondvar as _, RawCondvarTimed as _};

use crate::Marker;
use crate::raw::RawMutex;

type MutexGuard<'a, T> = lock_api::MutexGuard<'a, RawMutex, T>;

/// How a timed wait has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    /// Whether the time ran out.
    #[inline]
    pub fn timed_out(self) -> bool {
        self.0
    }
}

/// A condition variable for [`Mutex`](crate::Mutex), with no spurious wake-ups.
pub struct Condvar(stand_in_common::RawCondvar<Marker>);

impl Condvar {
    /// One with no waiters.
    #[inline]
    pub const fn new() -> Self {
        Self(stand_in_common::RawCondvar::INIT)
    }

    /// Wakes the thread that has waited longest. Returns whether there was one.
    #[inline]
    pub fn notify_one(&self) -> bool {
        self.0.notify_one()
    }

    /// Wakes all waiting threads, and returns their number.
    #[inline]
    pub fn notify_all(&self) -> usize {
        self.0.notify_all()
    }

    /// Unlocks the mutex, waits to be notified, and locks it again.
    #[inline]
    pub fn wait<T: ?Sized>(&self, guard: &mut MutexGuard<'_, T>) {
        self.wait_to(guard, None);
    }

    /// The same, but no longer than until `deadline`.
    #[inline]
    pub fn wait_until<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        deadline: Instant,
    ) -> WaitTimeoutResult {
        self.wait_to(guard, Some(deadline))
    }

    /// The same, but no longer than `timeout`.
    #[inline]
    pub fn wait_for<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        timeout: Duration,
    ) -> WaitTimeoutResult {
        self.wait_to(guard, Instant::now().checked_add(timeout))
    }

    /// Waits again and again, for as long as `condition` holds.
    #[inline]
    pub fn wait_while<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        condition: F,
    ) {
        self.wait_while_to(guard, condition, None);
    }

    /// The same, but no longer than until `deadline`.
    #[inline]
    pub fn wait_while_until<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        condition: F,
        deadline: Instant,
    ) -> WaitTimeoutResult {
        self.wait_while_to(guard, condition, Some(deadline))
    }

    /// The same, but no longer than `timeout` in all.
    #[inline]
    pub fn wait_while_for<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        condition: F,
        timeout: Duration,
    ) -> WaitTimeoutResult {
        self.wait_while_to(guard, condition, Instant::now().checked_add(timeout))
    }

    /// Unlike 0.13, this version does not look at the condition again after a timeout.
    fn wait_while_to<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        mut condition: impl FnMut(&mut T) -> bool,
        deadline: Option<Instant>,
    ) -> WaitTimeoutResult {
        while condition(guard) {
            if self.wait_to(guard, deadline).timed_out() {
                return WaitTimeoutResult(true);
            }
        }
        WaitTimeoutResult(false)
    }

    #[inline]
    fn wait_to<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        deadline: Option<Instant>,
    ) -> WaitTimeoutResult {
        // SAFETY: the guard holds the mutex, and is borrowed until the wait has locked it again.
        WaitTimeoutResult(unsafe {
            let RawMutex(mutex): &RawMutex = MutexGuard::mutex(guard).raw();
            match deadline {
                Some(deadline) => self.0.wait_until(mutex, &mut Marker::default(), &deadline),
                None => {
                    self.0.wait(mutex, &mut Marker::default());
                    false
                }
            }
        })
    }
}

impl Default for Condvar {
    #[inline]
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Condvar {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad("Condvar { .. }")
    }
}
