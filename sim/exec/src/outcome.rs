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

/// A program that has ended.
pub struct Ending {
    pub status: ExitStatus,
    /// The status as a shell reports it.
    pub code: u8,
    /// They are missing if the program was killed, or ended without `exit`.
    pub outputs: Option<Outputs>,
}

/// Why a program did not run to its end.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The request names no one program, or the program does not compile.
    #[error("{0}")]
    Program(String),
    #[error("this toolchain cannot instrument a program: {0}")]
    Toolchain(String),
    /// It could not start, or could not go on.
    #[error("{0}")]
    Failed(String),
    #[error(transparent)]
    Io(#[from] io::Error),
}
