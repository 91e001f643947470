//! Machine words and the processor's own atomic instructions.

use core::cell::UnsafeCell;
use core::marker::PhantomData;
use core::ptr;
use core::sync::atomic::{AtomicPtr, AtomicU8, AtomicU16, AtomicU32, AtomicUsize, Ordering};

/// A value that fits an [`Atomic`]: `u8`, `u16`, `u32`, `usize` or `*mut T`.
pub trait Word: Copy + Eq + sealed::Instructions {
    /// The value as an integer. A pointer's provenance is exposed.
    fn to_bits(self) -> u64;

    /// The inverse of [`to_bits`](Self::to_bits). Excess high bits are dropped.
    fn from_bits(bits: u64) -> Self;
}

/// A [`Word`] that is not a pointer.
pub trait Integer: Word {}

/// A read-modify-write operation and its operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rmw<T> {
    /// Replace the value.
    Swap(T),
    /// Replace the value if it is the expected one. Never fails spuriously.
    CompareExchange {
        /// The value that must be found.
        expected: T,
        /// The value to write.
        new: T,
    },
    /// Add, wrapping on overflow.
    Add(T),
    /// Bitwise or.
    Or(T),
    /// Bitwise and.
    And(T),
}

impl<T: Word> Rmw<T> {
    /// What the operation writes when it finds `old`, or `None` for a failed compare-exchange.
    pub fn apply(self, old: T) -> Option<T> {
        let bits: u64 = old.to_bits();
        match self {
            Self::Swap(new) => Some(new),
            Self::CompareExchange { expected, new } => (old == expected).then_some(new),
            Self::Add(operand) => Some(T::from_bits(bits.wrapping_add(operand.to_bits()))),
            Self::Or(operand) => Some(T::from_bits(bits | operand.to_bits())),
            Self::And(operand) => Some(T::from_bits(bits & operand.to_bits())),
        }
    }
}

/// An atomic word whose every access goes through the platform `P`.
///
/// It has the size of `T`, and on [`Native`](crate::Native) each method is the bare instruction.
/// Methods pass their caller's source line on, so that a tool can attribute the access.
#[repr(transparent)]
pub struct Atomic<T, P>(pub(super) Hardware<T>, PhantomData<fn() -> P>);

impl<T: Word, P> Atomic<T, P> {
    /// A word holding `value`.
    pub const fn new(value: T) -> Self {
        Self(Hardware::new(value), PhantomData)
    }
}

/// The memory behind an [`Atomic`], as a [`Platform`](crate::Platform) sees it.
///
/// Its methods are the bare instructions, with the meaning they have in [`core::sync::atomic`].
#[repr(transparent)]
pub struct Hardware<T>(UnsafeCell<T>);

// SAFETY: a word is plain data; a pointer in it is never followed here.
unsafe impl<T: Word> Send for Hardware<T> {}
// SAFETY: every access is atomic and of the one size.
unsafe impl<T: Word> Sync for Hardware<T> {}
impl<T> core::panic::RefUnwindSafe for Hardware<T> {}

impl<T: Word> Hardware<T> {
    const fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    /// Where the word lives.
    #[inline(always)]
    pub fn address(&self) -> usize {
        self.0.get().addr()
    }

    /// Reads the word.
    #[inline(always)]
    pub fn load(&self, order: Ordering) -> T {
        T::load(self, order)
    }

    /// Writes the word.
    #[inline(always)]
    pub fn store(&self, value: T, order: Ordering) {
        T::store(self, value, order);
    }

    /// Applies `rmw` and returns the old value, as `Err` if a compare-exchange failed.
    #[inline(always)]
    pub fn modify(&self, rmw: Rmw<T>, success: Ordering, failure: Ordering) -> Result<T, T> {
        T::modify(self, rmw, success, failure)
    }

    #[inline(always)]
    pub(crate) fn as_ptr(&self) -> *mut T {
        self.0.get()
    }
}

mod sealed {
    use super::{Hardware, Ordering, Rmw};

    pub trait Instructions: Sized {
        fn load(cell: &Hardware<Self>, order: Ordering) -> Self;
        fn store(cell: &Hardware<Self>, value: Self, order: Ordering);
        fn modify(
            cell: &Hardware<Self>,
            rmw: Rmw<Self>,
            success: Ordering,
            failure: Ordering,
        ) -> Result<Self, Self>;
    }
}

macro_rules! instructions {
    ($atomic:ty, $add:ident, $operand:expr) => {
        #[inline(always)]
        fn load(cell: &Hardware<Self>, order: Ordering) -> Self {
            instructions!(view $atomic, cell).load(order)
        }

        #[inline(always)]
        fn store(cell: &Hardware<Self>, value: Self, order: Ordering) {
            instructions!(view $atomic, cell).store(value, order);
        }

        #[inline(always)]
        fn modify(
            cell: &Hardware<Self>,
            rmw: Rmw<Self>,
            success: Ordering,
            failure: Ordering,
        ) -> Result<Self, Self> {
            let atomic: &$atomic = instructions!(view $atomic, cell);
            match rmw {
                Rmw::Swap(new) => Ok(atomic.swap(new, success)),
                Rmw::CompareExchange { expected, new } => {
                    atomic.compare_exchange(expected, new, success, failure)
                }
                Rmw::Add(value) => Ok(atomic.$add($operand(value), success)),
                Rmw::Or(value) => Ok(atomic.fetch_or($operand(value), success)),
                Rmw::And(value) => Ok(atomic.fetch_and($operand(value), success)),
            }
        }
    };
    (view $atomic:ty, $cell:ident) => {{
        const { assert!(align_of::<Self>() == align_of::<$atomic>()) };
        // SAFETY: aligned as just checked, alive as long as `cell`, and only accessed this way.
        unsafe { <$atomic>::from_ptr($cell.as_ptr()) }
    }};
}

macro_rules! integers {
    ($($integer:ty: $atomic:ty),*) => {$(
        impl sealed::Instructions for $integer {
            instructions!($atomic, fetch_add, core::convert::identity);
        }

        impl Word for $integer {
            #[inline]
            fn to_bits(self) -> u64 {
                self as u64
            }

            #[inline]
            fn from_bits(bits: u64) -> Self {
                bits as Self
            }
        }

        impl Integer for $integer {}
    )*};
}

integers!(u8: AtomicU8, u16: AtomicU16, u32: AtomicU32, usize: AtomicUsize);

impl<T> sealed::Instructions for *mut T {
    instructions!(AtomicPtr<T>, fetch_byte_add, <*mut T>::addr);
}

impl<T> Word for *mut T {
    fn to_bits(self) -> u64 {
        self.expose_provenance() as u64
    }

    fn from_bits(bits: u64) -> Self {
        ptr::with_exposed_provenance_mut(bits as usize)
    }
}
