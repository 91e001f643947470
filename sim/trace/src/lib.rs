#![doc = include_str!("../README.md")]
#![expect(missing_docs, reason = "internal, and its names explain themselves")]

mod cores;
mod entry;
mod format;
mod log;
mod platform;
mod record;
mod replay;
mod runner;
#[cfg(test)]
mod tests;
mod text;

pub use cores::CoreCounts;
pub use format::Header;
pub use record::Recording;
pub use replay::{Replay, replay};
pub use text::Base;
