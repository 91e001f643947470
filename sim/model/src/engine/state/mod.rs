//! The state of a run. What changes it is in the modules beside this one.

mod engine;
mod guesses;
mod line;
mod memory;
mod per_cpu;
mod poll;
mod shortcuts;
mod thread;

pub(super) use engine::{Bucket, Turn};
pub use engine::{Counts, Engine, Failure, KernelLock};
pub(super) use guesses::Predictor;
pub use guesses::Word;
pub(super) use line::{Hidden, Line, Request};
pub use memory::PAGE_BYTES;
pub(super) use per_cpu::PerCpu;
pub(super) use poll::{Poll, Probe};
pub use shortcuts::{Rights, Shortcuts};
pub(super) use thread::{Miss, Status, Store, Thread};
