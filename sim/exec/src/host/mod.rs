//! All that needs x86-64 Linux with glibc.

mod board;
mod build;
mod choice;
mod code;
mod environment;
mod interrupts;
mod judge;
mod launch;
mod layout;
mod runtime;
mod search;
mod server;
mod session;
mod shim;
mod shrink;

pub(crate) use build::{Built, build};
pub(crate) use launch::launch;
pub(crate) use runtime::install;
pub(crate) use search::search;
