#![doc = include_str!("../README.md")]

mod form;
mod meetings;
mod memory;
mod monitor;
mod mutexes;
mod platform;
mod readers;
mod report;
mod scenario;
mod scheduler;
mod search;
mod state;
mod timeline;

pub use report::{CheckError, Coverage, Fault, Violation};
pub use search::{Check, SCHEDULES, THREADS};
