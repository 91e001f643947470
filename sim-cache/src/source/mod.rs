//! Where accesses come from.

pub(crate) mod places;
#[cfg(whole_programs)]
pub(crate) mod program;
pub(crate) mod seam;
#[cfg(feature = "cli")]
pub(crate) mod target;
#[cfg(feature = "cli")]
pub(crate) mod trace;
