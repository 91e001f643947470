#![doc = include_str!("../README.md")]
#![no_std]

#[cfg(feature = "std")]
extern crate std;

mod atomic;
mod condvar;
mod lock;
#[cfg(feature = "std")]
mod native;
mod platform;
mod state;
mod wait;
mod word;

#[doc(hidden)]
pub mod internal;

pub use atomic::Atomic;
pub use condvar::RawCondvar;
pub use lock::{Fairness, MutexExt, RawLock};
pub use lock_api;
#[cfg(feature = "std")]
pub use native::{Handshake, handshake};
pub use platform::{Event, Moment, Native, Pairing, Platform};
pub use state::{Globals, Local, ThreadId, ThreadNodes};
pub use wait::{Backoff, Gap, Limit, Pace, Park, Spin, Wait, Yield};
pub use word::{Hardware, Integer, Rmw, Word};
