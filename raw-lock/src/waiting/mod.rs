//! How a thread waits for a lock, and is woken.

pub mod aside;
mod deadline;
mod grant;
mod retry;
pub mod sleepers;

pub use deadline::{BRIEFLY, Deadline, Patience, expired, require_clock};
pub use grant::{Outcome, Wake};
pub use retry::Retry;

pub use crate::seam::state::Grant;
