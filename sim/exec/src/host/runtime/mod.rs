//! What runs inside the program's process.
//!
//! All the program's threads are fibers on its one real main thread. Each borrows the thread pointer
//! of a real thread that is blocked for as long as it lives, so thread-locals work. The runtime has
//! such a pointer too, and its own code runs under that one: see `context`.

mod accesses;
mod atomics;
mod blocks;
mod calls;
mod choices;
mod clocks;
mod context;
mod core;
mod diagnosis;
mod ending;
mod files;
mod forking;
mod handover;
mod heap;
mod holds;
mod input_output;
mod kernel;
mod libraries;
mod multiplexing;
mod naming;
mod outside;
mod paths;
mod points;
mod process;
mod pthreads;
mod random;
mod readiness;
mod releases;
mod removal;
mod retries;
mod sampling;
mod scenes;
mod search;
mod spinning;
mod stacks;
mod state;
mod steps;
mod strings;
mod stuck;
mod system;
mod table;
mod threads;
mod ticks;
mod timers;
mod topology;
mod transfers;
mod traps;
mod unseen;
mod uses;
mod waits;
mod wrappers;

pub(super) use context::own_header;
pub(super) use table::install;
pub(super) use table::{Hook, Kind, hooks};
