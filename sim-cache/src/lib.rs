#![doc = include_str!("../README.md")]
// Much is asked for only by the command, and some only by `exec`.
#![cfg_attr(not(whole_programs), allow(dead_code, unused_imports))]

// Each uses only those before it.
mod model;

mod input;

mod source;

#[cfg(feature = "cli")]
mod calibrate;
mod check;
mod explain;
#[cfg(feature = "cli")]
mod report;

#[cfg(feature = "cli")]
mod cli;

#[cfg(feature = "cli")]
pub use calibrate::{Calibration, TooFewCpus};
pub use check::{Check, CheckError, Coverage, Fault, Violation};
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main;
pub use explain::Explanation;
pub use lock_harness::catalogue::{Lock, LockFamily, UnknownLock};
pub use lock_harness::workload::{InvalidWorkload, Workload};
pub use model::machine::{InvalidMachine, Machine, Parameters, Placement};
pub use raw_lock;
pub use source::seam::{Error, Outcome, Simulation};
