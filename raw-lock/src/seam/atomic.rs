//! An [`Atomic`]'s operations, each of which goes through its platform.

use core::sync::atomic::Ordering;

use super::event::Event;
use super::pace::{Pace, Wait};
use super::platform::Platform;
use super::word::{Atomic, Integer, Rmw, Word};

impl<T: Word, P: Platform> Atomic<T, P> {
    /// Reads the word.
    #[inline(always)]
    #[track_caller]
    pub fn load(&self, order: Ordering) -> T {
        P::load(&self.0, order)
    }

    /// Writes the word.
    #[inline(always)]
    #[track_caller]
    pub fn store(&self, value: T, order: Ordering) {
        P::store(&self.0, value, order);
    }

    /// Writes the word and returns what it held.
    #[inline(always)]
    #[track_caller]
    pub fn swap(&self, value: T, order: Ordering) -> T {
        self.fetch(Rmw::Swap(value), order)
    }

    /// Writes `new` if the word holds `expected`. Returns what it held, as `Ok` if it wrote.
    #[inline(always)]
    #[track_caller]
    pub fn compare_exchange(
        &self,
        expected: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        P::modify(
            &self.0,
            Rmw::CompareExchange { expected, new },
            success,
            failure,
        )
    }

    /// Reads the word until `done` accepts it, in the manner of `W`, and returns that value.
    ///
    /// It never sleeps. Prefer it to a loop of loads: a simulated core waits here for free.
    #[inline(always)]
    #[track_caller]
    pub fn spin_until<W: Wait>(&self, order: Ordering, done: impl Fn(T) -> bool) -> T {
        let (Ok(value) | Err(value)) = self.poll(order, W::PACE, done);
        value
    }

    /// Reads the word until `done` accepts it, or `pace` reaches its limit (`Err`).
    #[inline(always)]
    #[track_caller]
    pub fn poll(&self, order: Ordering, pace: Pace, done: impl Fn(T) -> bool) -> Result<T, T> {
        P::poll(&self.0, order, pace, done)
    }

    /// Names the word in a tool's reports.
    #[inline(always)]
    pub fn label(&self, name: &'static str) {
        P::observe(Event::Field {
            address: self.address(),
            name,
        });
    }

    /// Where the word lives.
    #[inline(always)]
    pub fn address(&self) -> usize {
        self.0.address()
    }

    #[inline(always)]
    #[track_caller]
    fn fetch(&self, rmw: Rmw<T>, order: Ordering) -> T {
        let (Ok(old) | Err(old)) = P::modify(&self.0, rmw, order, Ordering::Relaxed);
        old
    }
}

impl<T: Integer, P: Platform> Atomic<T, P> {
    /// Adds, wrapping on overflow, and returns the old value.
    #[inline(always)]
    #[track_caller]
    pub fn fetch_add(&self, value: T, order: Ordering) -> T {
        self.fetch(Rmw::Add(value), order)
    }

    /// Sets bits and returns the old value.
    #[inline(always)]
    #[track_caller]
    pub fn fetch_or(&self, value: T, order: Ordering) -> T {
        self.fetch(Rmw::Or(value), order)
    }

    /// Keeps only the given bits and returns the old value.
    #[inline(always)]
    #[track_caller]
    pub fn fetch_and(&self, value: T, order: Ordering) -> T {
        self.fetch(Rmw::And(value), order)
    }
}

impl<P: Platform> Atomic<u32, P> {
    /// Sleeps if the word holds `expected`. See [`Platform::sleep`].
    #[inline]
    #[track_caller]
    pub fn sleep(&self, expected: u32, deadline: Option<P::Instant>) {
        P::sleep(&self.0, expected, deadline);
    }
}
