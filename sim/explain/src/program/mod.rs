//! Says why a whole program does not scale.
//!
//! [`Run::of`] is a pure function of a run's record. It follows the critical `path`, and has `contention`,
//! `idleness`, `overheads` and `small_tasks` make findings of it. A [`Study`] then tells of one or more runs.
//! A [`SearchReport`] tells of one test's search of schedules, and a [`Suite`] of one for each test.

mod baseline;
mod blame;
mod contention;
mod evidence;
mod findings;
mod groups;
mod holders;
mod idleness;
mod overheads;
mod page;
mod path;
mod phases;
mod places;
mod run;
mod scheduling;
mod search;
mod small_tasks;
mod story;
mod study;
mod suite;
mod summary;
#[cfg(test)]
mod tests;
mod threads;
mod thresholds;
mod timeline;
mod usage;
mod verdict;
mod warnings;

pub use baseline::{Baseline, Comparison, Judgement};
pub use findings::Finding;
pub use run::Run;
pub use search::SearchReport;
pub use study::Study;
pub use suite::Suite;
pub use summary::Screen;
