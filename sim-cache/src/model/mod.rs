//! The simulated machine. It knows no lock, no workload and no file format.

pub(crate) mod ambient;
pub(crate) mod engine;
pub(crate) mod fibers;
pub(crate) mod machine;
pub(crate) mod mesi;
#[cfg(whole_programs)]
pub(crate) mod pipeline;
#[cfg(whole_programs)]
mod predictor;
#[cfg(whole_programs)]
pub(crate) mod sampling;
mod scheduler;
