//! A thread's own line, on which it shows the locks that it is using without an exchange.
//!
//! Other threads read a seat at any time, so it is never freed. It goes to a new thread once its
//! *tenant* has ended and no lock prefers it, and so no thread inherits a preference.

use core::alloc::Layout;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use raw_lock::abort::abort;
use raw_lock::waiting::{Deadline, Patience, spin};
use raw_lock::{Atomic, Pairing, Platform, Word};

use crate::sleepers::Sleepers;

/// In a slot that shows no lock.
pub(crate) const EMPTY: usize = 0;

/// What the tenant, and each lock that prefers it, adds to `users`.
const TENANT: usize = 1;
const LOCK: usize = 2;

// Two lines, since processors fetch them in pairs.
#[repr(C, align(128))]
pub(crate) struct Seat<P> {
    /// The mutex that the tenant is on its way into, plus the round that it yields to, if any.
    pub(crate) entering: Atomic<usize, P>,
    sleepers: Sleepers<P>,
    /// The names of the reader-writer locks that it reads.
    pub(crate) reading: [Atomic<usize, P>; 8],
    users: Atomic<usize, P>,
    /// 1 if the tenant uses prepared light fences.
    is_prepared: Atomic<u8, P>,
    /// The next on the roster. It does not change once this one is there.
    pub(crate) next: Atomic<*mut (), P>,
}

impl<P: Platform> Seat<P> {
    /// A new seat, with the caller as its tenant.
    pub(crate) fn allocate() -> &'static Self {
        let memory: NonNull<Self> = P::allocate_for_good(Layout::new::<Self>()).cast();
        // SAFETY: fresh memory of the right layout, which is never freed.
        unsafe {
            memory.write(Self {
                entering: Atomic::new(EMPTY),
                sleepers: Sleepers::new(),
                reading: [const { Atomic::new(EMPTY) }; _],
                users: Atomic::new(TENANT),
                is_prepared: Atomic::new(0),
                next: Atomic::new(ptr::null_mut()),
            });
            memory.as_ref()
        }
    }

    /// # Safety
    ///
    /// `address` is from [`address`](Self::address), and the seat's creation happened before.
    #[inline(always)]
    pub(crate) unsafe fn at(address: usize) -> &'static Self {
        // SAFETY: the caller's promise, and seats are never freed.
        unsafe { &*ptr::with_exposed_provenance(address) }
    }

    #[inline(always)]
    pub(crate) fn address(&self) -> usize {
        ptr::from_ref(self).expose_provenance()
    }

    /// Makes the caller the tenant, if the seat is free. A read guard can outlive its tenancy.
    pub(crate) fn take_over(&self) -> bool {
        // The first Acquire pairs with the Releases in `move_out` and `lose_lock`, and the second
        // with the Release in `leave_slot`: our stores carry the last tenant's sections on.
        self.users.load(Relaxed) == 0
            && (self.users.compare_exchange(0, TENANT, Acquire, Relaxed)).is_ok()
            && (self.reading.iter().all(|slot| slot.load(Acquire) == EMPTY) || {
                self.move_out();
                false
            })
    }

    pub(crate) fn move_in(&self, is_prepared: bool) {
        self.is_prepared.store(is_prepared.into(), Relaxed);
        self.entering.label("entering");
        self.sleepers.move_in(is_prepared);
        self.reading.iter().for_each(|slot| slot.label("reading"));
        self.users.label("users");
        self.is_prepared.label("is_prepared");
        self.next.label("next_seat");
    }

    pub(crate) fn move_out(&self) {
        // Release pairs with the Acquires in `has_tenant` and `take_over`.
        self.users.fetch_add(TENANT.wrapping_neg(), Release);
    }

    /// Once `false`, all that the tenant did has happened. It stays so while a lock prefers the seat.
    pub(crate) fn has_tenant(&self) -> bool {
        // Acquire pairs with the Release in `move_out`.
        self.users.load(Acquire) & TENANT != 0
    }

    pub(crate) fn gain_lock(&self) {
        if self.users.fetch_add(LOCK, Relaxed) > isize::MAX as usize {
            abort("asymmetric: too many leaked locks prefer one thread");
        }
    }

    pub(crate) fn lose_lock(&self) {
        // Release pairs with the Acquire in `take_over`: we have read the last of this tenancy.
        self.users.fetch_add(LOCK.wrapping_neg(), Release);
    }

    /// Empties one of this seat's slots. See [`publish`](Self::publish).
    #[inline(always)]
    pub(crate) fn leave_slot(&self, slot: &Atomic<usize, P>, is_awaited: impl FnOnce() -> bool) {
        // Release pairs with the Acquires in `wait_for` and `take_over`.
        self.publish(is_awaited, || slot.store(EMPTY, Release));
    }

    /// Runs `store`, by which the tenant gets out of another thread's way. `is_awaited` says whether that
    /// lock shows such a thread.
    #[inline(always)]
    pub(crate) fn publish(&self, is_awaited: impl FnOnce() -> bool, store: impl FnOnce()) {
        self.sleepers.publish(is_awaited, store);
    }

    /// Waits for the tenant to [`publish`](Self::publish) a value of `word` that is acceptable. The lock
    /// must show the caller.
    pub(crate) fn wait_for<T: Word>(
        &self,
        word: &Atomic<T, P>,
        patience: Patience<P>,
        done: impl Fn(T) -> bool,
    ) -> bool {
        // Pairs with the light fences in `Sleepers::publish`.
        let fence = || self.require_reached(P::heavy_fence());
        let sleep = |deadline: Deadline<P>| {
            (self.sleepers).sleep_until(fence, deadline, || done(word.load(Relaxed)))
        };
        // Acquire pairs with the Release of whichever store it reads: in `leave_slot`, `announce`,
        // `raise_flag` or `lower_flag`.
        while !done(word.load(Acquire)) {
            if !patience.is_some_and(|deadline| spin::until(word, &done) || sleep(deadline)) {
                return false;
            }
        }
        true
    }

    /// Waits for the end of a round in a mutex that prefers this seat. Returns `false` at the deadline.
    pub(crate) fn await_state(
        &self,
        state: &Atomic<usize, P>,
        deadline: Deadline<P>,
        done: impl Fn(usize) -> bool,
    ) -> bool {
        // Pairs with the fence in `announce_state`.
        let fence = || P::fence(SeqCst);
        spin::until(state, &done)
            || (self.sleepers).sleep_until(fence, deadline, || done(state.load(Relaxed)))
    }

    /// Follows the end of such a round.
    pub(crate) fn announce_state(&self) {
        // Pairs with the fence in `await_state`.
        P::fence(SeqCst);
        self.sleepers.wake_any();
    }

    /// Ends the process unless a handshake with this outcome reached the tenant's light fences.
    pub(crate) fn require_reached(&self, pairing: Pairing) {
        let is_reached: bool = match pairing {
            Pairing::All => true,
            // Another copy of this crate may have prepared the tenant before the system refused ours.
            Pairing::Prepared => self.is_prepared.load(Relaxed) == 0 || P::prepare_fences(),
            Pairing::Failed => false,
        };
        if !is_reached {
            abort(
                "asymmetric: membarrier was lost after this process registered for it, so \
                 other threads cannot be excluded. Allow it, or filter it or choose real fences \
                 before any copy of this crate is first used.",
            );
        }
    }
}

/// Shows `name` in the caller's own `slot`. Then either a handshake sees it, or the caller's next
/// load sees what was stored before that handshake.
///
/// The inlined paths are `PREPARED`, which saves a branch. Where the system has refused the
/// handshake, the same code runs out of line without it.
#[inline(always)]
pub(crate) fn announce<P: Platform, const PREPARED: bool>(slot: &Atomic<usize, P>, name: usize) {
    // Release pairs with the Acquire in `wait_for`, which may have missed the empty slot before it.
    slot.store(name, Release);
    // Each pairs with the heavy fences in `exclude` and `revoke_bias`.
    if PREPARED {
        P::prepared_light_fence();
    } else {
        P::light_fence();
    }
}
