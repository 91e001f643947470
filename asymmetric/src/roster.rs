//! The list of a platform's seats. It only grows, to the most that were ever in use at once.

use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use raw_lock::Platform;
use raw_lock::thread::{SharedWords, shared_words};

use crate::seat::Seat;

/// Values of the registration word, which starts at 0.
const UNDER_WAY: usize = 1;
const SETTLED: usize = 2;

/// Each copy of this crate has its own, so a lock that needs one keeps its address.
pub(crate) struct Roster<P: 'static>(&'static SharedWords<P>);

impl<P: Platform> Roster<P> {
    pub(crate) fn own() -> Self {
        // SAFETY: this is the crate that they are for.
        Self(unsafe { shared_words::<P>() })
    }

    /// # Safety
    ///
    /// `address` is from [`address`](Self::address).
    pub(crate) unsafe fn at(address: usize) -> Self {
        // SAFETY: the caller's promise, and the words are static.
        Self(unsafe { &*ptr::with_exposed_provenance(address) })
    }

    pub(crate) fn address(&self) -> usize {
        ptr::from_ref(self.0).expose_provenance()
    }

    pub(crate) fn seats(&self) -> impl Iterator<Item = &'static Seat<P>> + use<P> {
        // SAFETY: the list holds only seats, and the Acquire below has seen them all made.
        let at = |seat: *mut ()| unsafe { seat.cast::<Seat<P>>().as_ref() };
        // Acquire pairs with the Release in `add_seat`.
        core::iter::successors(
            at(self.0.first_seat.load(Acquire)),
            move |seat: &&Seat<P>| at(seat.next.load(Relaxed)),
        )
    }

    /// A seat with the caller as its tenant.
    pub(crate) fn find_seat(&self) -> &'static Seat<P> {
        (self.seats().find(|seat| seat.take_over())).unwrap_or_else(|| self.add_seat())
    }

    fn add_seat(&self) -> &'static Seat<P> {
        let seat: &Seat<P> = Seat::allocate();
        // Pointers, so that a leak checker can follow the list.
        let (new, mut next): (*mut (), *mut ()) =
            (ptr::from_ref(seat).cast_mut().cast(), ptr::null_mut());
        // Release pairs with the Acquire in `seats`.
        while let Err(now) = self
            .0
            .first_seat
            .compare_exchange(next, new, Release, Relaxed)
        {
            next = now;
            seat.next.store(next, Relaxed);
        }
        seat
    }

    /// A name for a reader-writer lock: odd, and so never empty. Should the count wrap, which takes
    /// two billion biased locks on a 32-bit machine, two may share one and wait for each other's readers.
    pub(crate) fn fresh_name(&self) -> usize {
        (self.0.last_name.fetch_add(1, Relaxed) << 1) | 1
    }

    /// Whether no other thread is in the first, slow [`register`](Self::register). If so, the caller
    /// must go on to it. A child forked meanwhile takes seats only on request, which costs it speed.
    pub(crate) fn may_register(&self) -> bool {
        self.0
            .registration
            .compare_exchange(0, UNDER_WAY, Relaxed, Relaxed)
            != Err(UNDER_WAY)
    }

    /// Returns whether the caller may use prepared light fences.
    pub(crate) fn register(&self) -> bool {
        let is_prepared: bool = P::prepare_fences();
        self.0.registration.swap(SETTLED, Relaxed);
        is_prepared
    }
}
