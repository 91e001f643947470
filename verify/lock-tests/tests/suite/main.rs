//! The locks on real threads. It is one binary, because linking is most of what a small one costs.
//!
//! A test is a function generic over the lock. The `test!` line above it names the forms and the
//! platform that it runs on: `cargo test -p lock-tests ClhPark` runs all that apply to one form.

#![cfg(any(target_os = "linux", windows))]

#[macro_use]
mod support;

mod allocator;
mod api;
mod basics;
mod closure;
mod combining;
#[cfg(target_os = "linux")]
mod command;
mod condvar;
mod copies;
#[cfg(target_os = "linux")]
mod exits;
mod fences;
mod hand_off;
#[cfg(target_os = "linux")]
mod handlers;
mod memory;
mod order;
#[cfg(target_os = "linux")]
mod plugins;
mod preference;
#[cfg(target_os = "linux")]
mod process;
mod qspinlock_limits;
mod qspinlock_states;
mod reentrant;
mod rwlock;
#[cfg(target_os = "linux")]
mod seccomp;
#[cfg(target_os = "linux")]
mod signal_mutex;
mod sleeping;
mod threads;
mod timeouts;
mod wake_ups;
