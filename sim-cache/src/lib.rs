#![doc = include_str!("../README.md")]

mod baselines;
mod output;
mod workload;

pub use workload::{InvalidWorkload, Workload};

/// Parts shared with this workspace's `bench-suite`. Not a public interface: it changes freely.
#[doc(hidden)]
pub mod internal {
    pub use crate::baselines::{TasLock, TicketLock, TtasLock};
    pub use crate::output::{Column, Format, Table, json, print, render};
    pub use crate::workload::body::{Executor, Shared, Subject, Worker};
    pub use crate::workload::flags::WorkloadFlags;
    pub use crate::workload::spin::Spinner;
}
