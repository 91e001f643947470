//! What runs inside the program's process.
//!
//! ```text
//! hooks ──► a driver: timed, or searched ──► events ──► observers ──► the record
//!   └─────► kernel: system calls, threads ─────┘
//! ```
//!
//! All the program's threads are fibers on its one real main thread. Each borrows the thread pointer
//! of a blocked [`host_thread`], so thread-locals work. The runtime has such a pointer too. Code that
//! allocates or uses the engine has to run under that one: see [`Thread::in_runtime`](process::Thread::in_runtime).

mod call_stacks;
mod deadlock;
mod drivers;
mod ending;
mod events;
mod hooks;
mod host_thread;
mod installed;
mod kernel;
mod observers;
mod places;
mod process;
mod run;
mod start;
mod state;
mod stopwatch;

pub(super) use hooks::table::{Hook, Kind, hooks, install};
pub(super) use host_thread::own_header;
