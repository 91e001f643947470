#![doc = include_str!("../README.md")]
#![no_std]

#[cfg(feature = "std")]
extern crate std;

mod aliases;
mod condvar;
#[cfg(feature = "diagnostics")]
pub mod diagnostics;
mod latch;
mod lock;
#[cfg(feature = "std")]
mod native;
mod seam;

// Parts for this workspace's lock crates, which pin this crate's version. They change freely.
#[doc(hidden)]
pub mod abort;
#[doc(hidden)]
pub mod exit;
#[doc(hidden)]
pub mod nodes;
#[doc(hidden)]
pub mod thread;
#[doc(hidden)]
pub mod waiting;
#[doc(hidden)]
pub mod watch;

pub use condvar::RawCondvar;
pub use lock::{Fairness, MutexExt, RawLock, ThreadId};
pub use lock_api;
#[cfg(feature = "std")]
#[doc(hidden)]
pub use native::{HANDLERS_SLEEP, NATIVE_ROWS, sleep_unwatched};
#[cfg(feature = "std")]
pub use native::{Handshake, handshake, use_real_fences};
pub use seam::{
    Atomic, Backoff, Event, Gap, Globals, Hardware, Integer, Limit, Local, Moment, Native, Pace,
    Pairing, Park, Platform, Rmw, Spin, ThreadNodes, Wait, Word, Yield,
};
