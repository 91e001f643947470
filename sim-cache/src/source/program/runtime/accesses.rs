//! The hooks of blocks, calls and plain accesses. Each ends with the caller's stack pointer and
//! return address, which the shim supplies.

use std::ffi::c_void;

use super::state::{Core, Frame, with_core};
use crate::model::engine::observer::Operation;
use crate::model::engine::{Rights, Time, operations};
use crate::model::pipeline::LOAD_CYCLES;
use crate::source::program::code::{ARGUMENT, LOADED};

/// A register that holds no argument.
pub(super) type Unused = std::mem::MaybeUninit<usize>;

pub(super) extern "C" fn block(_: Unused, _: Unused, _: Unused, _: Unused, _: usize, place: usize) {
    with_core(|core| core.advance(place));
}

pub(super) extern "C" fn enter(
    caller: usize,
    _: Unused,
    _: Unused,
    _: Unused,
    stack_pointer: usize,
    place: usize,
) {
    with_core(|core| {
        core.advance(place);
        let frames: &mut Vec<Frame> = &mut core.thread.frames.borrow_mut();
        forget_from(frames, stack_pointer);
        if frames.len() == frames.capacity() {
            core.aside(|| frames.reserve(1));
        }
        let [caller, callee]: [u32; 2] =
            [caller, place].map(|address| core.runtime.place_of(address));
        frames.push(Frame {
            stack_pointer,
            caller,
            callee,
        });
    });
}

pub(super) extern "C" fn leave(
    _: Unused,
    _: Unused,
    _: Unused,
    _: Unused,
    stack_pointer: usize,
    place: usize,
) {
    with_core(|core| {
        core.advance(place);
        forget_from(&mut core.thread.frames.borrow_mut(), stack_pointer);
    });
}

/// Going by the stack pointer also forgets the frames that a panic has unwound.
#[inline(always)]
fn forget_from(frames: &mut Vec<Frame>, stack_pointer: usize) {
    while frames
        .pop_if(|frame| frame.stack_pointer <= stack_pointer)
        .is_some()
    {}
}

pub(super) extern "C" fn read(
    address: usize,
    _: Unused,
    _: Unused,
    _: Unused,
    _: usize,
    place: usize,
) {
    with_core(|core| {
        core.advance(place);
        let delay: Time = core.use_line(Operation::Load, address);
        let ready: Time = core.load_time(address) + delay;
        core.pipeline.finish(LOADED, ready);
    });
}

pub(super) extern "C" fn write(
    address: usize,
    _: Unused,
    _: Unused,
    _: Unused,
    _: usize,
    place: usize,
) {
    with_core(|core| {
        core.advance(place);
        core.use_line(Operation::Store, address);
        core.storing = address;
    });
}

/// `memcpy` and `memmove`.
pub(super) unsafe extern "C" fn copy(
    to: *mut c_void,
    from: *const c_void,
    bytes: usize,
    _: Unused,
    _: usize,
    place: usize,
) -> *mut c_void {
    with_core(|core| {
        core.advance(place);
        core.use_range(Operation::Load, from.addr(), bytes);
        core.use_range(Operation::Store, to.addr(), bytes);
    });
    // SAFETY: the program's own call.
    unsafe { libc::memmove(to, from, bytes) }
}

pub(super) unsafe extern "C" fn fill(
    to: *mut c_void,
    value: i32,
    bytes: usize,
    _: Unused,
    _: usize,
    place: usize,
) -> *mut c_void {
    with_core(|core| {
        core.advance(place);
        core.use_range(Operation::Store, to.addr(), bytes);
    });
    // SAFETY: the program's own call.
    unsafe { libc::memset(to, value, bytes) }
}

impl Core {
    /// When a read of the hook's argument is done, if it hits.
    #[inline(always)]
    pub(super) fn load_time(&self, address: usize) -> Time {
        let start: Time = self
            .pipeline
            .clock
            .max(self.pipeline.ready[usize::from(ARGUMENT)]);
        (start + LOAD_CYCLES * self.runtime.prices.cycle)
            .max(self.written_at(address) + self.runtime.prices.cycle)
    }

    /// Returns how much longer than a hit the data takes.
    #[inline(always)]
    fn use_line(&mut self, operation: Operation, address: usize) -> Time {
        let rights: Rights = if operation == Operation::Load {
            Rights::READ
        } else {
            Rights::WRITE
        };
        if self.shortcuts.allow(address, rights) {
            return 0;
        }
        let arrival: Time =
            self.simulate(|here| operations::plain(operation, address, || here.origin()));
        arrival.saturating_sub(self.pipeline.clock)
    }

    fn use_range(&mut self, operation: Operation, start: usize, bytes: usize) {
        const BYTES_PER_INSTRUCTION: usize = 16;
        let (mut address, end): (usize, usize) = (start, start.saturating_add(bytes));
        while address < end {
            let next: usize = (address + 1)
                .next_multiple_of(self.shortcuts.line_bytes())
                .min(end);
            let delay: Time = self.use_line(operation, address);
            if operation == Operation::Load {
                self.pipeline.finish(LOADED, self.pipeline.clock + delay);
            }
            let instructions: usize = (next - address).div_ceil(BYTES_PER_INSTRUCTION);
            self.pipeline
                .enter(instructions as u32, &self.runtime.front_end.borrow());
            address = next;
        }
    }
}
