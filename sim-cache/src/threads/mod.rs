//! What any platform needs whose threads are coroutines: stacks, per-thread state and a heap.

mod arena;
mod fibers;
mod memory;

pub(crate) use fibers::{Fibers, suspend};
pub(crate) use memory::{ALIGNMENT, Memory};
