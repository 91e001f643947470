//! Says why a whole program does not scale.
//!
//! An [`Analyst`] watches each run from inside the program's process, and sums it up as a [`Run`]. A
//! [`Study`] then tells of one or more runs. A [`Hunt`] tells of a search of its schedules.

mod baseline;
mod causes;
mod findings;
mod hunt;
mod idleness;
mod page;
mod path;
mod places;
mod run;
mod study;
mod summary;
mod timeline;
mod usage;
mod verdict;
mod warnings;

pub use baseline::{Baseline, Comparison, Judgement};
pub use findings::Finding;
pub use hunt::Hunt;
pub use run::{Analyst, Run};
pub use study::Study;
pub use summary::Screen;
