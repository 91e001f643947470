#![doc = include_str!("../README.md")]
#![expect(missing_docs, reason = "internal, and its names explain themselves")]

#[cfg(whole_programs)]
mod host;
mod outcome;
mod place;
pub mod profile;
mod reporter;
mod schedule;
mod searching;
mod standstill;
mod target;

use std::ffi::OsString;

pub use outcome::{Ending, Error, Outcome, Streams, Verdict};
pub use place::{Place, ThreadName};
pub use reporter::{Lookup, Reporter, Settings, Summary, Unseen};
pub use schedule::Schedule;
pub use searching::{Entrance, Exit, Failure, Fault, Point, Request, Scene, Searched, SharedInput};
pub use standstill::{LockHolder, Standstill, Waiter};
pub use target::Target;

/// A program that is built to run on simulated cores.
pub struct Program(#[cfg(whole_programs)] host::Built);

impl Program {
    /// An `R` will watch each run from inside its process.
    pub fn build<R: Reporter>(target: &Target) -> Result<Self, Error> {
        cfg_select! {
            whole_programs => host::build(target, host::install::<R>).map(Self),
            _ => {
                _ = target;
                Err(Error::Failed("exec works only on x86-64 Linux with glibc".to_owned()))
            }
        }
    }

    pub fn run(
        &self,
        arguments: &[OsString],
        settings: Settings,
        streams: Streams,
    ) -> Result<Outcome, Error> {
        cfg_select! {
            whole_programs => host::launch(&self.0, arguments, settings, streams),
            _ => {
                _ = (arguments, settings, streams);
                unreachable!("none can be built")
            }
        }
    }

    /// `settings` have a `max_delay`.
    pub fn search(
        &self,
        arguments: &[OsString],
        settings: &Settings,
        request: Request,
        input: SharedInput<'_>,
    ) -> Result<Searched, Error> {
        cfg_select! {
            whole_programs => host::search(&self.0, arguments, settings, request, input),
            _ => {
                _ = (arguments, settings, request, input);
                unreachable!("none can be built")
            }
        }
    }
}
