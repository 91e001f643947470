//! What the test suite and the `lock-tests` command share.
//!
//! No wait strategy can panic while its thread is queued, because users cannot write one:
//!
//! ```compile_fail,E0277
//! struct Panicky;
//! impl raw_lock::Wait for Panicky {
//!     const PACE: raw_lock::Pace = raw_lock::Pace::pausing(1, 1);
//! }
//! ```
//!
//! Nor can safe code reach the words from which the asymmetric locks take addresses:
//!
//! ```compile_fail,E0133
//! raw_lock::thread::lock_words::<raw_lock::Native>();
//! ```
//!
//! ```compile_fail,E0133
//! raw_lock::thread::shared_words::<raw_lock::Native>();
//! ```

pub mod counter;
pub mod forms;
pub mod litmus;
#[cfg(target_os = "linux")]
pub mod plugin;
pub mod reading_first;
#[cfg(target_os = "linux")]
pub mod system;
