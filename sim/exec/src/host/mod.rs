//! All that needs x86-64 Linux with glibc.

mod build;
mod children;
mod code;
mod files;
mod handlers;
mod input;
mod interrupts;
mod judge;
mod launch;
mod layout;
mod mailbox;
mod program;
mod runtime;
mod search;
mod server;
mod session;
mod shared;
mod shrink;
mod watchdog;
mod x86;

pub use program::Program;
