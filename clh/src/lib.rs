#![doc = include_str!("../README.md")]
#![no_std]

mod guard;
mod idle;
mod lock;
mod patience;
mod sentinel;

pub use lock::{ClhLock, Token};
#[cfg(feature = "diagnostics")]
pub use raw_lock::diagnostics;
pub use raw_lock::{self, Backoff, MutexExt, Park, RawLock, Spin, Yield, lock_api};

raw_lock::spin_mutexes!(ClhLock);

/// The raw lock of [`Mutex`].
#[cfg(feature = "std")]
pub type RawMutex = ClhLock<Park, raw_lock::Native>;

/// A FIFO mutex whose waiters spin briefly and then sleep. It has timeouts, and no poisoning.
///
/// ```
/// static SERVED: clh::Mutex<Vec<u32>> = clh::Mutex::new(Vec::new());
///
/// std::thread::scope(|scope| {
///     (0..3).for_each(|client| _ = scope.spawn(move || SERVED.lock().push(client)));
/// });
/// assert_eq!(SERVED.lock().len(), 3);
/// ```
///
/// A waiter has its place once it has swapped the tail, and places are served in order. A thread
/// whose unlock had to wake its successor stands aside before it next takes a place, until no waiter
/// sleeps: usually for under 1 ms, and for at most 8.
///
/// Order costs a line transfer at every turn, so use `qspinlock::Mutex` unless you need it. Do not lock
/// in a signal handler: the nodes are allocated.
#[cfg(feature = "std")]
pub type Mutex<T> = lock_api::Mutex<RawMutex, T>;

#[cfg(feature = "std")]
raw_lock::companions_of_mutex!();

raw_lock::stay_loaded!();
