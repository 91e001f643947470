#![doc = include_str!("../README.md")]
#![expect(missing_docs, reason = "internal, and its names explain themselves")]

#[cfg(not(whole_programs))]
mod elsewhere;
mod ending;
#[cfg(whole_programs)]
mod host;
mod outcome;
mod place;
mod progress_point;
pub mod record;
mod schedule;
mod searching;
mod seed;
mod settings;
mod standstill;
mod target;
mod violation;

#[cfg(not(whole_programs))]
pub use elsewhere::Program;
pub use ending::Ending;
#[cfg(whole_programs)]
pub use host::Program;
pub use outcome::{Error, Outcome, Reruns, Verdict};
pub use place::{Place, ThreadName};
pub use progress_point::ProgressPoint;
pub use schedule::Schedule;
pub use searching::{Entrance, Exit, Failure, Fault, Point, Request, Scene, Searched};
pub use seed::{Seed, real_date_ns};
pub use settings::{Removal, Settings, Words};
pub use standstill::{LockHolder, Standstill, Waiter};
pub use target::{Identity, Target, Test};
pub use violation::{Action, StaleRead, Use, Violation, WeakLink};
