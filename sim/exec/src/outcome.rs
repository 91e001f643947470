//! How a run ends.

use std::io;
use std::process::ExitStatus;

use serde::{Deserialize, Serialize};

/// A run's results in each form.
#[derive(Serialize, Deserialize)]
pub struct Outputs {
    pub summary: String,
    pub json: String,
    pub html: String,
}

/// What ended the simulation.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ending {
    Exit,
    Panic,
    Abort,
    TimeLimit,
    Interrupt,
    /// Threads wait or spin for ever.
    Deadlock,
    /// The program did something that cannot be simulated.
    Unsupported,
}

/// A process that has ended.
pub struct Outcome {
    pub status: ExitStatus,
    /// The status as a shell reports it.
    pub code: u8,
    pub verdict: Verdict,
}

/// What the runtime had to say. That is nothing if the process was killed, or ended by `_exit`.
#[derive(Default, Serialize, Deserialize)]
pub struct Verdict {
    pub outputs: Option<Outputs>,
    /// Why the program could not go on.
    pub failure: Option<String>,
}

/// Why a program was not run.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The request names no one program, or the program does not compile.
    #[error("{0}")]
    Program(String),
    #[error("this toolchain cannot instrument a program: {0}")]
    Toolchain(String),
    #[error("{0}")]
    Failed(String),
    #[error(transparent)]
    Io(#[from] io::Error),
}
