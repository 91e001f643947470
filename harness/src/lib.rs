#![doc = include_str!("../README.md")]

pub mod allocation;
pub mod baselines;
pub mod catalogue;
pub mod forms;
pub mod progress;
pub mod sweep;
pub mod table;
pub mod team;
pub mod timing;
pub mod verdict;
pub mod workload;
pub mod writers;

#[cfg(feature = "cli")]
pub mod diagnostics;
#[cfg(feature = "cli")]
pub mod files;
#[cfg(feature = "cli")]
pub mod lock_flags;
#[cfg(feature = "cli")]
pub mod output;
#[cfg(feature = "cli")]
pub mod plot;
#[cfg(feature = "cli")]
pub mod sampling;
