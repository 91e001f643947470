#![doc = include_str!("../README.md")]
#![expect(missing_docs, reason = "internal, and its names explain themselves")]
#![forbid(unsafe_code)]

mod breakdown;
#[warn(missing_docs)]
mod explanation;
mod names;
#[cfg(feature = "cli")]
pub mod program;
#[cfg(feature = "cli")]
mod report;
mod story;
mod telling;
#[cfg(test)]
mod tests;
mod watcher;

pub use breakdown::Breakdown;
pub use explanation::{Explanation, explain, explain_custom};
pub use names::{Names, Role};
#[cfg(feature = "cli")]
pub use report::Report;
