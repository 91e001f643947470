//! Comparisons that run `bench-programs` under `sim-cache exec`.

pub(crate) mod accuracy;
pub(crate) mod combining;
pub(crate) mod crowds;
pub(crate) mod findings;
mod fixes;
pub(crate) mod many_cores;
mod overhead;
pub(crate) mod races;
pub(crate) mod reported;
mod runner;
pub(crate) mod runtimes;
pub(crate) mod speed_ups;
