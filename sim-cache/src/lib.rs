#![doc = include_str!("../README.md")]

mod baselines;
mod calibrate;
mod catalogue;
mod check;
mod cli;
mod engine;
mod explain;
mod files;
mod input;
mod machine;
mod mesi;
mod output;
mod plot;
mod report;
mod simulation;
mod sweep;
mod threads;
mod trace;
mod workload;

pub use catalogue::{Lock, LockFamily, UnknownLock};
pub use check::{Check, CheckError, Coverage, Fault, Violation};
pub use explain::Explanation;
pub use machine::{InvalidMachine, Machine, Placement};
pub use raw_lock;
pub use simulation::{Error, Outcome, Simulation};
pub use workload::{InvalidWorkload, Workload};

/// Parts shared with this workspace's `bench-suite`. Not a public interface: it changes freely.
#[doc(hidden)]
pub mod internal {
    pub use crate::baselines::{TasLock, TicketLock, TtasLock};
    pub use crate::calibrate::crew::{Member, Sample, median, sample};
    pub use crate::calibrate::{Calibration, Level};
    pub use crate::catalogue::{LockParser, Visitor};
    pub use crate::cli::{main, start_diagnostics};
    pub use crate::files::replace;
    pub use crate::machine::{Interconnect, Parameters};
    pub use crate::output::{Column, Format, Table, json, print, render};
    pub use crate::plot::{Axis, Plot, Series, Stroke};
    pub use crate::sweep::{progress_bar, sweep};
    pub use crate::trace::replay::replay_file;
    pub use crate::workload::body::{Executor, Shared, Subject, Worker};
    pub use crate::workload::flags::WorkloadFlags;
    pub use crate::workload::spin::Spinner;
}
