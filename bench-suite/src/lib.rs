//! Measures the queue locks beside their peers. The library exists for this package's own binary
//! and benchmarks; see `docs/benchmarks.md`.

mod cli;
mod everyday;
mod figures;
mod fixes;
mod packages;
mod rounds;
mod run;
mod runner;
mod sample;

/// Runs the examples in the workspace's README.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;

pub use cli::main;
pub use sample::time;

/// A request that makes no sense, which ends the process with code 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);
