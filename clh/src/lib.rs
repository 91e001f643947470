#![doc = include_str!("../README.md")]
#![no_std]

mod guard;
mod lock;
mod patience;
mod sentinel;

pub use lock::{ClhLock, Token};
pub use raw_lock::{self, Backoff, MutexExt, Park, RawLock, Spin, Yield, lock_api};

raw_lock::spin_mutexes!(ClhLock);

/// The raw lock of [`Mutex`].
#[cfg(feature = "std")]
pub type RawMutex = ClhLock<Park, raw_lock::Native>;

/// A FIFO mutex whose waiters spin briefly and then sleep. It has timeouts, and no poisoning.
///
/// A waiter has its place once it has swapped the tail, and places are served in order. A thread
/// whose unlock had to wake its successor stands aside before it next takes a place, until no waiter
/// sleeps: usually for under 1 ms, and for at most 8.
#[cfg(feature = "std")]
pub type Mutex<T> = lock_api::Mutex<RawMutex, T>;

#[cfg(feature = "std")]
raw_lock::companions_of_mutex!();

raw_lock::stay_loaded!();
