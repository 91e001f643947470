//! How a thread waits for a lock, and is woken. [`policy`] has every choice and its reason.

pub mod convoy;
mod deadline;
mod event_count;
mod grant;
pub mod passing;
pub mod policy;
pub mod put_off;
mod retry;
pub mod spin;

pub use deadline::{Deadline, Patience, Timer, expired};
pub use event_count::{EventCount, Sleeper};
pub use grant::{Outcome, Wake};
pub(crate) use retry::Retry;

pub use crate::seam::Leaving;
pub use crate::seam::state::Grant;
