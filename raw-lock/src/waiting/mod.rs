//! How a thread waits for a lock, and is woken. [`policy`] has every choice and its reason.

pub mod convoy;
mod deadline;
mod grant;
pub mod policy;
mod retry;
pub mod sleepers;
pub mod spin;
pub mod turn;

pub use deadline::{Deadline, Patience, expired, require_clock, within};
pub use grant::{Outcome, Wake};
pub use retry::Retry;

pub use crate::seam::state::Grant;
