//! The library's way to simulate a lock, and to explain the result.

use sim_seam::Setup;

use crate::{Error, Explanation, Lock, LockFamily, Machine, Outcome, Placement, Workload};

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

    /// The same, with threads placed another way.
    #[must_use]
    pub fn placed(mut self, placement: Placement) -> Self {
        self.setup.placement = placement;
        self
    }

    /// The same, on only so many of the machine's CPUs. More threads than that share them,
    /// and then the default number of acquisitions is enough to span many time slices.
    #[must_use]
    pub fn on_cpus(mut self, cpus: usize) -> Self {
        self.setup.cpus = Some(cpus);
        self
    }

    /// Runs a lock of the catalogue once, with its threads in the order that the seed gives.
    pub fn run(&self, lock: Lock) -> Result<Outcome, Error> {
        self.setup.run(lock)
    }

    /// Runs a lock of your own.
    pub fn run_custom<F: LockFamily>(&self) -> Result<Outcome, Error> {
        self.setup.observe_custom::<F>(None)
    }
}

impl Simulation<'_> {
    /// Runs a lock with its threads in enough orders that another seed would give about the same, or
    /// in as many as `orders` says. Counts and times are means, and `wait_max_ns` and
    /// `starved_threads` the worst.
    pub fn run_over_orders(&self, lock: Lock, orders: Option<usize>) -> Result<Outcome, Error> {
        self.setup.run_over_orders(lock, orders)
    }

    /// Runs a lock of the catalogue, and explains its transfers.
    pub fn explain(&self, lock: Lock) -> Result<Explanation, Error> {
        sim_explain::explain(&self.setup, lock)
    }

    /// Runs a lock of your own, and explains its transfers.
    pub fn explain_custom<F: LockFamily>(&self) -> Result<Explanation, Error> {
        sim_explain::explain_custom::<F>(&self.setup)
    }
}
