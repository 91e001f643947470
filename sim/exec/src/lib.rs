#![doc = include_str!("../README.md")]
#![expect(missing_docs, reason = "internal, and its names explain themselves")]

#[cfg(whole_programs)]
mod host;
mod outcome;
mod reporter;
mod target;

use std::ffi::OsString;

pub use outcome::{Ending, Error, Outcome, Outputs, Verdict};
pub use reporter::{Lookup, Reporter, Settings, Summary, Unseen};
pub use target::Target;

/// Builds a program, and runs it on simulated cores. An `R` watches from inside its process.
pub fn run<R: Reporter>(
    target: &Target,
    arguments: &[OsString],
    settings: Settings,
) -> Result<Outcome, Error> {
    cfg_select! {
        whole_programs => {
            host::launch(host::build(target, host::install::<R>)?, arguments, settings)
        }
        _ => {
            _ = (target, arguments, settings);
            Err(Error::Failed("exec works only on x86-64 Linux with glibc".to_owned()))
        }
    }
}
