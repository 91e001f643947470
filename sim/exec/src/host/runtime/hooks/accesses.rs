//! The hooks of blocks, calls and plain accesses. Each ends with its return address, which the shim supplies.

use sim_model::engine::observer::Operation;

use crate::host::runtime::call_stacks::ActiveCall;
use crate::host::runtime::drivers::{ThreadDriver, with_current};
use crate::host::runtime::events::Access;
use crate::host::runtime::process::Thread;

pub(super) extern "C" fn block(place: usize) {
    with_current(|current| current.pass(place));
}

pub(super) extern "C" fn enter(caller: usize, stack_pointer: usize, place: usize) {
    with_current(|current| {
        if current.thread().stopwatch.is_running()
            && !current.thread().process.is_instrumented(caller)
        {
            current.context().note_return_from_c();
        }
        current.pass(place);
        let thread: &Thread = current.thread();
        let calls: &mut Vec<ActiveCall> = &mut thread.calls.borrow_mut();
        forget_from(calls, stack_pointer);
        if calls.len() == calls.capacity() {
            thread.in_runtime(|| calls.reserve(1));
        }
        calls.push(ActiveCall {
            stack_pointer,
            caller: thread.process.place_of(caller),
            callee: thread.process.place_of(place),
            stack: None,
        });
    });
}

pub(super) extern "C" fn leave(stack_pointer: usize, place: usize) {
    with_current(|current| {
        current.pass(place);
        forget_from(&mut current.thread().calls.borrow_mut(), stack_pointer);
    });
}

/// Going by the stack pointer also forgets the calls that a panic has unwound.
#[inline(always)]
fn forget_from(calls: &mut Vec<ActiveCall>, stack_pointer: usize) {
    while calls
        .pop_if(|it| it.stack_pointer <= stack_pointer)
        .is_some()
    {}
}

pub(super) const fn read(address: usize, bytes: usize) -> Access {
    Access {
        operation: Operation::Load,
        address,
        bytes,
        is_volatile_read: false,
    }
}

pub(super) const fn write(address: usize, bytes: usize) -> Access {
    Access {
        operation: Operation::Store,
        address,
        bytes,
        is_volatile_read: false,
    }
}

pub(super) extern "C" fn access<const WRITES: bool, const BYTES: usize>(
    address: usize,
    place: usize,
) {
    let access: Access = if WRITES {
        write(address, BYTES)
    } else {
        read(address, BYTES)
    };
    with_current(|current| current.access(access, place));
}

pub(super) extern "C" fn volatile_read<const BYTES: usize>(address: usize, place: usize) {
    let access: Access = Access {
        is_volatile_read: true,
        ..read(address, BYTES)
    };
    with_current(|current| current.access(access, place));
}

/// An access that is wide, of an odd size or not aligned.
pub(super) extern "C" fn any_access<const WRITES: bool>(
    address: usize,
    bytes: usize,
    place: usize,
) {
    let access: Access = if WRITES {
        write(address, bytes)
    } else {
        read(address, bytes)
    };
    with_current(|current| current.wide_access(access, place));
}
