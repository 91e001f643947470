//! The reader-writer locks.

mod guard;
mod lock;
#[cfg(feature = "std")]
mod native;
mod sleeper;
mod state;
mod wait;

pub use lock::QRwLock;
#[cfg(feature = "std")]
pub use native::*;
#[cfg(feature = "arc_lock")]
pub use raw_lock::lock_api::{
    ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard, ArcRwLockWriteGuard,
};

/// A FIFO reader-writer lock that waits as `W` says ([`Spin`](crate::Spin),
/// [`Backoff`](crate::Backoff) or [`Yield`](crate::Yield)), on platform `P`. Without `std`, name your
/// own platform.
pub type SpinRwLockWith<T, W, P = raw_lock::Native> = raw_lock::lock_api::RwLock<QRwLock<W, P>, T>;
