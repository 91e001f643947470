#![doc = include_str!("../README.md")]
#![expect(missing_docs, reason = "internal, and its names explain themselves")]

mod blocks;
#[cfg(test)]
mod column_tests;
mod columns;
mod cores;
mod csv;
mod entry;
mod format;
mod limits;
mod log;
mod pin;
mod platform;
mod reading;
mod record;
mod replay;
mod team;
#[cfg(test)]
mod tests;
mod tools;
mod words;

pub use cores::CoreCounts;
use entry::Entry;
pub use format::Header;
pub use limits::{DEFAULT_ACQUISITIONS, MOST_THREADS, most_acquisitions};
pub use record::Recording;
pub use replay::{Replay, replay};
pub use words::Base;
