#![doc = include_str!("../README.md")]

mod form;
mod locks;
mod memory;
mod monitor;
mod platform;
mod program;
mod report;
mod scenario;
mod scheduler;
mod search;
mod state;
mod timeline;

pub use report::{CheckError, Coverage, Fault, Violation};
pub use search::{Check, SCHEDULES, THREADS};
