//! Runs threads on simulated cores, in the order of simulated time.
//!
//! Each thread is a fiber with a clock and a pipeline of its own, and uses the cache of
//! the CPU that it is on. Before an access it takes its *turn*: everything
//! that is due earlier happens first. Values live in host memory; caches and queues only decide
//! when an access can go ahead.

mod activity;
mod agenda;
mod cores;
mod diagnosis;
mod dispatch;
mod futex;
mod kernel_locks;
mod lines;
mod manual;
mod misses;
pub mod observer;
pub mod operations;
mod paging;
mod prices;
mod shortcuts;
mod speculation;
mod state;
mod stores;
mod switching;
mod waiting;

pub use activity::Activity;
pub use agenda::MOST_THREADS;
pub use diagnosis::{group_threads, list_threads};
pub use kernel_locks::MappingCall;
pub use prices::{ALIGNMENT, Prices};
pub use state::{Counts, Engine, Failure, KernelLock, PAGE_BYTES, Rights, Shortcuts, Word};
