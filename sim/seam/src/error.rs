//! Why a simulation gave no result.

use lock_harness::workload::InvalidWorkload;
use sim_machine::InvalidMachine;
use sim_model::engine::Failure;

/// Why a simulation gave no result.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The workload has a value out of range.
    #[error(transparent)]
    Workload(#[from] InvalidWorkload),
    /// Each thread needs a CPU of its own, unless `--cpus` or `Simulation::on_cpus` has them share.
    #[error(
        "threads is {threads}, but must be from 1 to {cpus}, the CPUs of machine {machine}; with --cpus, threads share them"
    )]
    #[non_exhaustive]
    TooManyThreads {
        /// The threads asked for.
        threads: usize,
        /// The machine's CPUs.
        cpus: usize,
        /// The machine's name.
        machine: String,
    },
    /// The machine does not have so many CPUs.
    #[error(transparent)]
    Cpus(#[from] InvalidMachine),
    /// The run would outlast the simulated clock.
    #[error(
        "the run would take more than 50 simulated days; ask for fewer acquisitions or less work"
    )]
    TooLong,
    /// Threads wait for something that no other will do. The text says where each one is.
    #[error("deadlock {0}")]
    Deadlock(String),
    /// Threads keep running, but none gets the lock. The text says where each one is.
    #[error("livelock: millions of steps without an acquisition, {0}")]
    Livelock(String),
    /// Two threads held the lock at once.
    #[error("mutual exclusion is broken: {0}")]
    Exclusion(String),
    /// The host has no memory for a thread's stack.
    #[error("cannot map a simulated thread's stack: {0}")]
    Host(std::io::Error),
}

impl Error {
    pub(crate) fn of(failure: Failure) -> Self {
        match failure {
            Failure::Deadlock(text) => Self::Deadlock(text),
            Failure::Livelock(text) => Self::Livelock(text),
            Failure::Reported(text) => Self::Exclusion(text),
            Failure::OutOfTime => Self::TooLong,
            Failure::NoStack(error) => Self::Host(error),
        }
    }
}
