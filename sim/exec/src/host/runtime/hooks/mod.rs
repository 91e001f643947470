//! The functions that the program calls. Each decodes its arguments, and hands them to the thread's driver
//! or to the kernel. [`table`] lists them.

mod accesses;
mod atomics;
mod barriers;
mod c_locks;
mod c_strings;
mod exits;
mod faults;
mod heap;
mod libraries;
mod pthreads;
mod signals;
mod strings;
mod system_calls;
pub(super) mod table;
mod thread_locals;
mod threads;
mod traps;
mod wrappers;

pub(super) use exits::{at_exit, exit, note_panic};
pub(super) use faults::report_overflows;
pub(super) use thread_locals::{run_destructors, run_key_destructors};
pub(super) use traps::TRAP_HOOKS;
