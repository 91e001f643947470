#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

#[cfg(feature = "cli")]
mod cli;
mod simulation;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main;
pub use lock_harness::catalogue::{Lock, LockFamily, UnknownLock};
#[cfg(feature = "cli")]
pub use lock_harness::sampling::Level;
pub use lock_harness::workload::{InvalidWorkload, Workload};
pub use raw_lock;
pub use sim_check::{Check, CheckError, Coverage, Fault, Violation};
pub use sim_explain::Explanation;
#[cfg(feature = "cli")]
pub use sim_machine::{Calibration, TooFewCpus};
pub use sim_machine::{InvalidMachine, Machine, Placement};
pub use sim_model::system::{
    Bandwidth, Cache, Costs, EfficiencyCores, Interconnect, Parameters, Scheduling,
};
pub use sim_seam::{Error, Outcome};
pub use simulation::Simulation;
