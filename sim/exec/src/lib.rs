#![doc = include_str!("../README.md")]
#![expect(missing_docs, reason = "internal, and its names explain themselves")]

#[cfg(not(whole_programs))]
mod elsewhere;
#[cfg(whole_programs)]
mod host;
mod outcome;
mod place;
pub mod profile;
mod progress_point;
mod reporter;
mod schedule;
mod searching;
mod seed;
mod standstill;
mod target;

#[cfg(not(whole_programs))]
pub use elsewhere::Program;
#[cfg(whole_programs)]
pub use host::Program;
pub use outcome::{Ending, Error, Outcome, Reruns, Verdict};
pub use place::{Place, ThreadName};
pub use progress_point::ProgressPoint;
pub use reporter::{Lookup, Reporter, Settings, Summary, Unseen};
pub use schedule::Schedule;
pub use searching::{Entrance, Exit, Failure, Fault, Point, Request, Scene, Searched};
pub use seed::{Seed, real_date_ns};
pub use standstill::{LockHolder, Standstill, Waiter};
pub use target::{Identity, Target};
