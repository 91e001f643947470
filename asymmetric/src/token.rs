//! What a holder carries from `lock` to `unlock`. The mutex has no room for it.

use core::alloc::Layout;
use core::mem::MaybeUninit;
use core::ptr::{self, NonNull};

use raw_lock::Platform;

use crate::seat::Seat;

/// Proof that an [`AsymmetricLock`](crate::AsymmetricLock) is held. It stays on its thread.
pub struct Token<P: 'static> {
    /// `None` for a hold through the general lock.
    seat: Option<NonNull<Seat<P>>>,
    /// The count to leave in the flag, or else the general lock's guard or a pointer to it.
    cargo: Cargo,
}

/// One word, so that a token travels in two registers.
type Cargo = MaybeUninit<*mut ()>;

// SAFETY: a shared token allows nothing.
unsafe impl<P> Sync for Token<P> {}

/// How the lock is held. `T` is the general lock's guard.
pub(crate) enum Hold<P: 'static, T> {
    Preferred { seat: &'static Seat<P>, uses: u32 },
    General(T),
}

const fn fits<T>() -> bool {
    size_of::<T>() <= size_of::<Cargo>() && align_of::<T>() <= align_of::<Cargo>()
}

impl<P: Platform> Token<P> {
    #[inline(always)]
    pub(crate) fn preferred(seat: &'static Seat<P>, uses: u32) -> Self {
        Self {
            seat: Some(seat.into()),
            cargo: Cargo::new(ptr::without_provenance_mut(uses as usize)),
        }
    }

    /// A guard that is larger than a word, as none of our queue locks' is, goes on the heap.
    #[inline(always)]
    pub(crate) fn general<T>(guard: T) -> Self {
        let mut cargo: Cargo = Cargo::uninit();
        let place: *mut T = match fits::<T>() {
            true => cargo.as_mut_ptr().cast(),
            false => cargo
                .write(P::allocate(Layout::new::<T>()).as_ptr().cast())
                .cast(),
        };
        // SAFETY: either place has the size and alignment for it.
        unsafe { place.write(guard) };
        Self { seat: None, cargo }
    }

    /// # Safety
    ///
    /// If [`general`](Self::general) made the token, it was given a `T`.
    #[inline(always)]
    pub(crate) unsafe fn open<T>(self) -> Hold<P, T> {
        // SAFETY: each arm reads what the token's constructor wrote, and seats are never freed.
        unsafe {
            match self.seat {
                Some(seat) => Hold::Preferred {
                    seat: seat.as_ref(),
                    uses: self.cargo.assume_init().addr() as u32,
                },
                None if fits::<T>() => Hold::General(self.cargo.as_ptr().cast::<T>().read()),
                None => {
                    let place: NonNull<T> = NonNull::new_unchecked(self.cargo.assume_init()).cast();
                    let guard: T = place.read();
                    P::deallocate(place.cast(), Layout::new::<T>());
                    Hold::General(guard)
                }
            }
        }
    }
}
