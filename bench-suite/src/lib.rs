//! Measures the queue locks beside their peers. The library exists for this package's own binary
//! and benchmarks; see `docs/benchmarks.md`.

mod cases;
mod claims;
mod cli;
mod contenders;
mod correlate;
mod correlation;
mod everyday;
mod host;
mod output;
mod packages;
mod programs;
mod rounds;
mod run;
mod share;
mod targets;
mod team;

/// Runs the examples in the workspace's README.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;

pub use cli::main;
pub use contenders::{CONTENDERS, Contender};
