//! Locks on the platform seam, run on simulated cores under the workload.

mod arena;
#[cfg(test)]
mod engine_tests;
mod memory;
mod milestone;
mod platform;
mod simulation;

pub(crate) use memory::Memory;
pub(crate) use milestone::{Listener, Milestone};
#[cfg(feature = "cli")]
pub(crate) use simulation::describe;
pub use simulation::{Error, Outcome, Simulation};
