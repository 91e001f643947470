//! A preferred thread's own `fast_interested` flag.
//!
//! A thread may pass its identity check, stall for any length of time, and then write its flag
//! after the preference has moved. So each thread that has been preferred keeps a *seat*, which
//! goes to another only once that thread has given it up or ended. Seats last as long as the lock.

use core::alloc::Layout;
use core::ptr::{NonNull, null_mut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use raw_lock::waiting::sleepers::{self, Bucket};
use raw_lock::{Atomic, Pairing, Platform};

use crate::tenancy::{self, Register, Tenant};

/// Not 0, which is what `tenancy::current` says of other threads.
const NOBODY: usize = usize::MAX;

/// The low two bits of `fast_interested` are its state, and the rest count acquisitions. While it
/// yields they name the slow side's round.
pub(crate) mod flag {
    const STATE: usize = 0b11;
    const INTERESTED: usize = 0b01;
    const YIELDING: usize = 0b10;

    #[inline(always)]
    pub(crate) fn is_idle(flag: usize) -> bool {
        flag & STATE == 0
    }

    #[inline(always)]
    pub(crate) fn interested(idle: usize) -> usize {
        idle | INTERESTED
    }

    pub(crate) fn yielding_to(round: usize) -> usize {
        (round << 2) | YIELDING
    }

    #[inline(always)]
    pub(crate) fn after_use(idle: usize) -> usize {
        idle.wrapping_add(STATE + 1)
    }

    /// The acquisitions between two idle values.
    pub(crate) fn uses(earlier: usize, later: usize) -> usize {
        later.wrapping_sub(earlier) >> 2
    }
}

/// The inlined paths are `PREPARED`: branches are what they cost, and this saves two. Where the
/// system has refused the handshake, the same code runs out of line without it.
#[inline(always)]
#[track_caller]
pub(crate) fn light_fence<P: Platform, const PREPARED: bool>() {
    if PREPARED {
        P::prepared_light_fence()
    } else {
        P::light_fence()
    }
}

// Two lines, since processors fetch them in pairs.
#[repr(C, align(128))]
pub(crate) struct Seat<P: 'static> {
    pub(crate) fast_interested: Atomic<usize, P>,
    /// The idle value that `fast_interested` had, while it yields.
    pub(crate) count_while_yielding: Atomic<usize, P>,
    owner: Atomic<usize, P>,
    /// The owner again, if it may use prepared light fences.
    prepared_owner: Atomic<usize, P>,
    /// Where to see that the owner has ended. Used under the general lock.
    register: Atomic<*mut Register<P>, P>,
    next: *mut Self,
    /// Looked up once, since a seat does not move.
    sleepers: &'static Bucket<P>,
}

impl<P: Platform> Seat<P> {
    #[inline(always)]
    pub(crate) fn is_mine(&self) -> bool {
        self.owner.load(Relaxed) == tenancy::current::<P>()
    }

    #[inline(always)]
    pub(crate) fn is_mine_and_prepared(&self) -> bool {
        self.prepared_owner.load(Relaxed) == tenancy::current::<P>()
    }

    /// Clears the flag or yields, and wakes the other side.
    ///
    /// # Safety
    ///
    /// `this` is valid on entry. Whoever enters next may free it.
    #[inline(always)]
    pub(crate) unsafe fn lower_flag(this: NonNull<Self>, value: usize) {
        // SAFETY: valid until the store, which is the last access.
        let (flag, bucket) =
            unsafe { (&(*this.as_ptr()).fast_interested, (*this.as_ptr()).sleepers) };
        let address: usize = flag.address();
        // Release pairs with the Acquires in `enter_slow`.
        flag.store(value, Release);
        sleepers::Sleepers::of(bucket, address).wake::<P>();
    }

    /// Runs the handshake. Returns whether it reached the owner's light fences.
    pub(crate) fn shake_hands(&self) -> bool {
        // Pairs with the light fence in `enter_at`.
        match P::heavy_fence() {
            Pairing::All => true,
            // Another copy of this crate may have prepared the owner before the system refused ours.
            // Acquire pairs with the Release in `give_up`, whose caller may still be inside.
            Pairing::Prepared => self.prepared_owner.load(Acquire) == NOBODY || P::prepare_fences(),
            Pairing::Failed => false,
        }
    }

    pub(crate) fn give_up(&self) {
        // Release pairs with the Acquire in `shake_hands`.
        self.prepared_owner.store(NOBODY, Release);
        // Release pairs with the Acquire in `is_vacant`.
        self.owner.store(NOBODY, Release);
    }

    /// Whether the owner will never raise its flag again. If it is raised now, that is visible.
    pub(crate) fn is_vacant(&self) -> bool {
        // Acquire pairs with the Release in `give_up`.
        match self.owner.load(Acquire) {
            NOBODY => true,
            id => {
                let register: *mut Register<P> = self.register.load(Relaxed);
                // SAFETY: `Seats::take` stored both under the general lock, which we hold.
                unsafe { Tenant { id, register }.has_ended() }
            }
        }
    }
}

/// A lock's seats. Used under the general lock.
pub(crate) struct Seats<P: Platform>(Atomic<*mut Seat<P>, P>);

impl<P: Platform> Seats<P> {
    pub(crate) const fn new() -> Self {
        Self(Atomic::new(null_mut()))
    }

    pub(crate) fn label(&self) {
        self.0.label("seats");
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.load(Relaxed).is_null()
    }

    /// A seat for the calling thread, which holds the lock as a slow thread, so the seat is idle.
    pub(crate) fn take(&self) -> Option<NonNull<Seat<P>>> {
        crate::name_constructor();
        let tenant: Tenant<P> = tenancy::begin::<P>()?;
        let find = |wanted: fn(&Seat<P>) -> bool| {
            // SAFETY: seats live as long as `self`.
            self.iter().find(|seat| wanted(unsafe { seat.as_ref() }))
        };
        let seat: NonNull<Seat<P>> = find(Seat::is_mine)
            .or_else(|| find(Seat::is_vacant))
            .unwrap_or_else(|| self.add());
        // SAFETY: as above.
        let own: &Seat<P> = unsafe { seat.as_ref() };
        own.register.store(tenant.register, Relaxed);
        own.owner.store(tenant.id, Relaxed);
        // From here on our light fences are as strong as a handshake needs them to be.
        own.prepared_owner.store(
            if P::prepare_fences() {
                tenant.id
            } else {
                NOBODY
            },
            Relaxed,
        );
        Some(seat)
    }

    fn add(&self) -> NonNull<Seat<P>> {
        let seat: NonNull<Seat<P>> = P::allocate(Layout::new::<Seat<P>>()).cast();
        // SAFETY: fresh memory of the right layout.
        let fresh: &Seat<P> = unsafe {
            seat.write(Seat {
                fast_interested: Atomic::new(0),
                count_while_yielding: Atomic::new(0),
                owner: Atomic::new(NOBODY),
                prepared_owner: Atomic::new(NOBODY),
                register: Atomic::new(null_mut()),
                next: self.0.load(Relaxed),
                sleepers: sleepers::bucket((&raw const (*seat.as_ptr()).fast_interested).addr()),
            });
            seat.as_ref()
        };
        fresh.fast_interested.label("fast_interested");
        fresh.count_while_yielding.label("count_while_yielding");
        fresh.owner.label("owner");
        fresh.prepared_owner.label("prepared_owner");
        fresh.register.label("register");
        self.0.store(seat.as_ptr(), Relaxed);
        seat
    }

    fn iter(&self) -> impl Iterator<Item = NonNull<Seat<P>>> {
        // SAFETY: seats live as long as `self`, and `next` never changes.
        let next = |seat: &NonNull<Seat<P>>| NonNull::new(unsafe { seat.as_ref() }.next);
        core::iter::successors(NonNull::new(self.0.load(Relaxed)), next)
    }
}

impl<P: Platform> Drop for Seats<P> {
    fn drop(&mut self) {
        let mut list: *mut Seat<P> = self.0.load(Relaxed);
        while let Some(seat) = NonNull::new(list) {
            // SAFETY: allocated in `add`, and no one uses a seat without its lock.
            unsafe {
                list = seat.as_ref().next;
                P::deallocate(seat.cast(), Layout::new::<Seat<P>>());
            }
        }
    }
}
