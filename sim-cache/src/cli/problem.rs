//! Why a command failed.

use std::io;

use crate::{Error, InvalidWorkload};

/// Why a command failed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Problem {
    /// An argument or input file is wrong. The exit code is 2.
    #[error("{0}")]
    Usage(String),
    /// The command could not do its work, or found a fault in a lock. The exit code is 1.
    #[error("{0}")]
    Failed(String),
    /// With the signal's number.
    #[error("the command was interrupted")]
    Interrupted(u8),
    /// The command has said all that there is to say, and ends with this code.
    #[error("exit code {0}")]
    Exit(u8),
}

impl From<InvalidWorkload> for Problem {
    fn from(error: InvalidWorkload) -> Self {
        Self::Usage(error.to_string())
    }
}

impl From<io::Error> for Problem {
    fn from(error: io::Error) -> Self {
        Self::Failed(error.to_string())
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        match error {
            Error::Workload(_) | Error::TooManyThreads { .. } | Error::Cpus(_) | Error::TooLong => {
                Self::Usage(error.to_string())
            }
            _ => Self::Failed(error.to_string()),
        }
    }
}

impl From<sim_exec::Error> for Problem {
    fn from(error: sim_exec::Error) -> Self {
        match error {
            sim_exec::Error::Program(cause) => Self::Usage(cause),
            sim_exec::Error::Interrupted(signal) => Self::Interrupted(signal as u8),
            other => Self::Failed(other.to_string()),
        }
    }
}

/// Writes a command's result to standard output.
pub(crate) fn print(text: &str) -> Result<(), Problem> {
    lock_harness::output::print(text)
        .map_err(|error| Problem::Failed(format!("cannot write to standard output: {error}")))
}
