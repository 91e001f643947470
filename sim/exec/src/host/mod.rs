//! All that needs x86-64 Linux with glibc.

mod build;
mod choice;
mod code;
mod environment;
mod interrupts;
mod launch;
mod layout;
mod runtime;
mod session;
mod shim;

pub(crate) use build::{Built, build};
pub(crate) use launch::launch;
pub(crate) use runtime::install;
