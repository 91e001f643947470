#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

#[cfg(feature = "cli")]
mod calibrate;
mod file;
mod inference;
mod limits;
mod machine;
mod placement;
mod presets;
#[cfg(feature = "cli")]
mod reading;
mod rows;
#[cfg(test)]
mod tests;

#[cfg(feature = "cli")]
pub use calibrate::{Calibration, TooFewCpus};
pub use limits::{InvalidMachine, MAX_CPUS};
pub use machine::Machine;
pub use placement::Placement;
#[cfg(feature = "cli")]
pub use reading::read;
