//! What the test suite and the `lock-tests` command share. Both need Linux.
//!
//! No wait strategy can panic while its thread is queued, because users cannot write one:
//!
//! ```compile_fail,E0277
//! struct Panicky;
//! impl raw_lock::Wait for Panicky {
//!     const PACE: raw_lock::Pace = raw_lock::Pace::pausing(1, 1);
//! }
//! ```

#![cfg(target_os = "linux")]

pub mod forms;
pub mod litmus;
pub mod plugin;
pub mod reading_first;
pub mod system;
