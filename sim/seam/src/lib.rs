#![doc = include_str!("../README.md")]
#![expect(missing_docs, reason = "internal, and its names explain themselves")]

mod arena;
#[cfg(test)]
mod engine_tests;
#[warn(missing_docs)]
mod error;
#[cfg(test)]
mod hand_off_tests;
mod memory;
mod milestone;
mod orders;
mod platform;
mod setup;
#[warn(missing_docs)]
mod tally;
mod thread;

pub use error::Error;
pub use memory::Memory;
pub use milestone::{Listener, Milestone, Region};
pub use setup::{Setup, describe};
pub use tally::Outcome;
