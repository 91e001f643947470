//! What is particular to x86-64: its registers, its instructions and what they cost.

mod assembly;
mod image;
mod paths;
mod thread_pointer;
mod timing;
mod traps;

pub(super) use assembly::{
    Answer, Arguments, call_program, leave, padded, raw_syscall, stack_pointer_in, stub, ticks,
};
pub(super) use image::{Image, Symbol, is_import, is_instrumented, makes_system_calls};
pub(super) use paths::Paths;
pub(super) use thread_pointer::{check_for_wrfsbase, thread_pointer, under};
pub(super) use timing::{ARGUMENT, LOADED, Path, RESULT, STORED};
pub(super) use traps::{CounterReading, TICKS_PER_NS, TrapHooks, plant_traps, remove_spare_hooks};
