//! The library's way to simulate a lock, and to explain the result.

use sim_seam::Setup;

use crate::{Error, Explanation, Lock, LockFamily, Machine, Outcome, Workload};

/// A workload on a machine, ready to run any lock. The same one always gives the same result.
#[derive(Clone, Copy, Debug)]
pub struct Simulation<'a> {
    setup: Setup<'a>,
}

impl<'a> Simulation<'a> {
    /// Thread `i` runs on CPU `i`.
    pub fn new(machine: &'a Machine, workload: Workload) -> Self {
        Self {
            setup: Setup::new(machine, workload),
        }
    }

    /// Runs a lock of the catalogue once, with its threads in the order that the seed gives.
    pub fn run(&self, lock: Lock) -> Result<Outcome, Error> {
        self.setup.run(lock)
    }

    /// Runs a lock of your own.
    pub fn run_custom<F: LockFamily>(&self) -> Result<Outcome, Error> {
        self.setup.observe_custom::<F>(None)
    }

    /// Runs a lock of your own, and explains its transfers.
    pub fn explain_custom<F: LockFamily>(&self) -> Result<Explanation, Error> {
        sim_explain::explain_custom::<F>(&self.setup)
    }
}
