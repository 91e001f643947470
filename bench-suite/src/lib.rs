//! Measures the queue locks beside their peers. The library exists for this package's own binary
//! and benchmarks; see `docs/benchmarks.md`.

mod cli;
mod everyday;
mod figures;
mod fixes;
mod names;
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
