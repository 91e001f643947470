//! Programs that use locks as applications do: beside busy threads, through condition variables,
//! with sleeps between turns. `bench-suite everyday` runs each in a fresh process.

mod bystanders;
mod catalogue;
mod delays;
pub mod kit;
mod lifetimes;
mod meetings;
pub mod nsync;
mod polling;
mod readers;
mod services;
mod stage;
mod system;
mod turns;

pub use catalogue::{Program, Script, programs};
pub use readers::{RwKit, RwScript};
pub use stage::{Company, Figures};

/// The exit code of a program that the system does not allow to run.
pub const NOT_PERMITTED: u8 = 3;
