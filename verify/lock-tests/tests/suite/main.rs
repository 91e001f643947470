//! The locks on real threads. It is one binary, because linking is most of what a small one costs.
//!
//! A test is a function generic over the lock. The `test!` line above it names the forms and the
//! platform that it runs on: `cargo test -p lock-tests ClhPark` runs all that apply to one form.

#![cfg(target_os = "linux")]

#[macro_use]
mod support;

mod api;
mod basics;
mod closure;
mod command;
mod condvar;
mod exits;
mod hand_off;
mod memory;
mod order;
mod plugins;
mod preference;
mod process;
mod qspinlock_limits;
mod qspinlock_states;
mod reentrant;
mod rwlock;
mod seccomp;
mod signal_mutex;
mod sleeping;
mod threads;
mod timeouts;
