//! What the `diagnostics` feature is made of. Without it every hook is empty.
//!
//! A lock has no room for its holder. So each thread notes what it wants and holds in a record of its own,
//! with plain stores, and one monitor thread samples the records while any thread waits.
//!
//! ```text
//! want ──► (first pause or sleep: the wait is announced) ──► (entering) ──► got ──► release
//! ```
//!
//! A hold is noted after the lock is taken and removed before it is released, so every noted hold is real,
//! unless its guard was forgotten. Between `want` and `got` other hooks do nothing, which hides the locks
//! that a lock is built from.

mod access;
#[cfg(feature = "diagnostics")]
mod cycles;
#[cfg(feature = "diagnostics")]
mod events;
#[cfg_attr(not(feature = "diagnostics"), path = "empty_hooks.rs")]
mod hooks;
#[cfg(feature = "diagnostics")]
mod interrupt;
#[cfg(feature = "diagnostics")]
pub(crate) mod monitor;
#[cfg(feature = "diagnostics")]
mod record;
#[cfg(feature = "diagnostics")]
mod sample;

pub use access::Access;
pub use hooks::*;
#[cfg(feature = "diagnostics")]
pub use monitor::take_deadlocks;
