//! How a run ends.

use std::io;
use std::process::ExitStatus;

use serde::{Deserialize, Serialize};

use crate::record::Record;
use crate::searching::Scene;
use crate::standstill::Standstill;
use crate::violation::Violation;

/// Whether a program runs more than once, and how each run then comes to find the same files.
pub enum Reruns {
    Never,
    AfterUndoing,
    /// A command of the shell's, which comes before every run.
    After(String),
}

/// A process that has ended.
pub struct Outcome {
    pub status: ExitStatus,
    /// The status as a shell reports it.
    pub code: u8,
    /// Whether the command has had Ctrl-C or SIGTERM, whatever the program made of it.
    pub was_interrupted: bool,
    pub verdict: Verdict,
    pub record: Option<Record>,
}

/// What the runtime had to say. That is nothing if the process was killed, or replaced by another program.
#[derive(Default, Serialize, Deserialize)]
pub struct Verdict {
    /// Why the program could not go on.
    pub failure: Option<String>,
    /// These three are for a search, which has no record.
    pub standstill: Option<Standstill>,
    pub violation: Option<Violation>,
    pub story: Vec<Scene>,
}

impl From<Option<String>> for Verdict {
    fn from(failure: Option<String>) -> Self {
        Self {
            failure,
            ..Self::default()
        }
    }
}

/// Why a program was not run.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The request names no one program, or the program does not compile.
    #[error("{0}")]
    Program(String),
    #[error("this toolchain cannot instrument a program: {0}")]
    Toolchain(String),
    #[error(
        "the program cannot run again, since {0}. To run it again all the same, give --prepare a \
         command that readies its files for each run"
    )]
    NoRerun(String),
    #[error("{0}")]
    NotRestored(String),
    #[error("it was interrupted")]
    Interrupted(i32),
    #[error("{0}")]
    Failed(String),
    #[error(transparent)]
    Io(#[from] io::Error),
}
