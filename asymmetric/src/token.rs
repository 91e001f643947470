//! What a holder carries from `lock` to `unlock`. The mutex has no room for it.

use core::alloc::Layout;
use core::marker::PhantomData;
use core::mem::MaybeUninit;
use core::ptr::{self, NonNull};

use raw_lock::Platform;

use crate::seat::Seat;

/// Proof that an [`AsymmetricLock`](crate::AsymmetricLock) is held. It stays on its thread.
pub struct Token<P: 'static> {
    /// The address of the preferred holder's seat, or else `PLAIN` or `REVIEWED`.
    seat: usize,
    /// The credit to put back, or else the general lock's guard or a pointer to it.
    cargo: Cargo,
    platform: PhantomData<fn() -> P>,
}

/// A hold through the general lock that has nothing else to undo.
const PLAIN: usize = 0;
/// One that may have a round to end, or a seat to take.
const REVIEWED: usize = 1;

/// One word, so that a token travels in two registers.
type Cargo = MaybeUninit<*mut ()>;

// SAFETY: a shared token allows nothing.
unsafe impl<P> Sync for Token<P> {}

/// How the lock is held. `T` is the general lock's guard.
pub(crate) enum Hold<P: 'static, T> {
    Preferred { seat: &'static Seat<P>, credit: u32 },
    Plain(T),
    Reviewed(T),
}

const fn fits<T>() -> bool {
    size_of::<T>() <= size_of::<Cargo>() && align_of::<T>() <= align_of::<Cargo>()
}

impl<P: Platform> Token<P> {
    #[inline(always)]
    pub(crate) fn preferred(seat: &'static Seat<P>, credit: u32) -> Self {
        let seat: usize = seat.address();
        // SAFETY: a seat is aligned, and not null. This spares an inlined unlock its test.
        unsafe { core::hint::assert_unchecked(seat > REVIEWED) };
        Self {
            seat,
            cargo: Cargo::new(ptr::without_provenance_mut(credit as usize)),
            platform: PhantomData,
        }
    }

    #[inline(always)]
    pub(crate) fn plain<T>(guard: T) -> Self {
        Self::general(PLAIN, guard)
    }

    pub(crate) fn reviewed<T>(guard: T) -> Self {
        Self::general(REVIEWED, guard)
    }

    /// A guard that is larger than a word, as none of our queue locks' is, goes on the heap.
    #[inline(always)]
    fn general<T>(kind: usize, guard: T) -> Self {
        let mut cargo: Cargo = Cargo::uninit();
        let place: *mut T = match fits::<T>() {
            true => cargo.as_mut_ptr().cast(),
            false => cargo
                .write(P::allocate(Layout::new::<T>()).as_ptr().cast())
                .cast(),
        };
        // SAFETY: either place has the size and alignment for it.
        unsafe { place.write(guard) };
        Self {
            seat: kind,
            cargo,
            platform: PhantomData,
        }
    }

    /// # Safety
    ///
    /// If the token was made from a guard, that was a `T`.
    #[inline(always)]
    pub(crate) unsafe fn open<T>(self) -> Hold<P, T> {
        // SAFETY: each arm reads what the token's constructor wrote, and seats are never freed.
        unsafe {
            if self.seat > REVIEWED {
                return Hold::Preferred {
                    seat: Seat::at(self.seat),
                    credit: self.cargo.assume_init().addr() as u32,
                };
            }
            let guard: T = if fits::<T>() {
                self.cargo.as_ptr().cast::<T>().read()
            } else {
                let place: NonNull<T> = NonNull::new_unchecked(self.cargo.assume_init()).cast();
                let guard: T = place.read();
                P::deallocate(place.cast(), Layout::new::<T>());
                guard
            };
            match self.seat {
                PLAIN => Hold::Plain(guard),
                _ => Hold::Reviewed(guard),
            }
        }
    }
}
