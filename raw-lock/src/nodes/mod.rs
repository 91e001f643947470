//! Queue nodes: their links, and where they are stored.

pub mod heap;
mod links;
pub mod reclaim;
pub mod table;

pub use links::Unlinked;

pub use crate::seam::state::Node;
