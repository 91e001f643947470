//! Where accesses come from.

pub(crate) mod places;
pub(crate) mod seam;
#[cfg(feature = "cli")]
pub(crate) mod trace;
