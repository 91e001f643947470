//! The simulated machine's operating system. It makes a system call for real only where that cannot block.

mod affinity;
mod alarm;
mod clocks;
mod file_times;
mod futex;
mod host;
mod input_output;
mod mapping;
mod memory;
mod multiplexing;
pub(super) mod outside;
mod paths;
mod pthreads;
mod random;
mod readiness;
mod releases;
mod state;
mod system_calls;
mod threads;
mod timers;
mod topology;
mod transfers;

pub(super) use clocks::{clock_of_deadline, cpu_clock_of, timespec_of};
pub(super) use host::error;
pub(super) use mapping::pages_given_back;
pub(super) use memory::{CACHED_SIZES, MAPPED_BYTES, provide_for, start_afresh};
pub(super) use pthreads::Deadline;
pub(super) use releases::Slot;
pub(super) use state::Kernel;
pub(super) use system_calls::PRIORITY_OF_NICE_0;
pub(super) use threads::default_stack_bytes;
