//! Small programs that know nothing of the simulator, and time themselves.

pub mod locks;
mod peers;

/// The items in each round of a program with no lock.
pub const ITEMS: usize = 20_000;
