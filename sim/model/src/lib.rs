#![doc = include_str!("../README.md")]
#![expect(missing_docs, reason = "internal, and its names explain themselves")]

mod ambient;
pub mod bottleneck;
pub mod engine;
pub mod fibers;
pub mod ledger;
pub mod memory;
pub mod mesi;
pub mod ordering;
pub mod pct;
pub mod pipeline;
mod predictor;
pub mod sampling;
mod scheduler;
mod source;
mod spread;
pub mod system;
pub mod time;

pub use source::{Source, Sources};
