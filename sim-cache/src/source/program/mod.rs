//! Any Rust program, with std and its dependencies, on simulated cores.
//!
//! ```text
//! build    cargo links the program with LLVM's passes, which turn each access and block into a
//!          call of a hook, and with a `shim` that defines the hooks as jumps through a table
//! launch   runs it, and watches a `session` folder for its progress and results
//! runtime  a copy of this very executable, which the shim loads and which fills the table
//! code     what the runtime reads from the program's file: instructions and source lines
//! ```

mod build;
mod code;
mod launch;
mod runtime;
mod session;
mod shim;

pub(crate) use build::{BuildError, Built, build};
pub(crate) use launch::{Ending, launch};
pub(crate) use runtime::{Hooks, Reporter, Summary, install, object_at, sources_of};
pub(crate) use session::{Outputs, Settings};
