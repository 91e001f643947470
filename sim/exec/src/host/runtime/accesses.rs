//! The hooks of blocks, calls and plain accesses. Each ends with the caller's stack pointer and
//! return address, which the shim supplies.

use std::ffi::c_void;

use sim_model::engine::Rights;
use sim_model::engine::observer::Operation;
use sim_model::engine::operations::{self, Arrival};
use sim_model::pipeline::{LOAD_CYCLES, SECOND_LEVEL_CYCLES};
use sim_model::time::Time;

use super::state::{Core, Frame, with_core};
use crate::host::code::{ARGUMENT, LOADED};

/// A register that holds no argument.
pub(super) type Unused = std::mem::MaybeUninit<usize>;

pub(super) extern "C" fn block(_: Unused, _: Unused, _: Unused, _: Unused, _: usize, place: usize) {
    with_core(|core| core.pass(place));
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
        core.pass(place);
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
        core.pass(place);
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

pub(super) extern "C" fn access<const WRITES: bool>(
    address: usize,
    _: Unused,
    _: Unused,
    _: Unused,
    _: usize,
    place: usize,
) {
    let operation: Operation = if WRITES {
        Operation::Store
    } else {
        Operation::Load
    };
    with_core(|core| core.access(operation, address, place));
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
        core.pass(place);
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
        core.pass(place);
        core.use_range(Operation::Store, to.addr(), bytes);
    });
    // SAFETY: the program's own call.
    unsafe { libc::memset(to, value, bytes) }
}

fn rights_for(operation: Operation) -> Rights {
    match operation {
        Operation::Load => Rights::READ,
        _ => Rights::WRITE,
    }
}

impl Core {
    #[inline(always)]
    fn pass(&mut self, place: usize) {
        if !self.skim(place) {
            self.step(place);
        }
    }

    #[inline(always)]
    fn access(&mut self, operation: Operation, address: usize, place: usize) {
        if self.shortcuts.allow(address, rights_for(operation)) && self.skim(place) {
            self.first_level.add(self.shortcuts.line_of(address));
        } else {
            self.access_in_full(operation, address, place);
        }
    }

    #[inline(never)]
    fn access_in_full(&mut self, operation: Operation, address: usize, place: usize) {
        let is_skimmed: bool = self.skim(place);
        if !is_skimmed {
            self.step(place);
        }
        let delay: Time = self.use_line(operation, address);
        match operation {
            // A mean has the misses in it.
            _ if is_skimmed && self.sampler.is_skimming() => {}
            Operation::Load => self
                .pipeline
                .finish(LOADED, self.load_time(address) + delay),
            _ => self.storing = address,
        }
    }

    /// When a read of the hook's argument is done, if it hits.
    #[inline(always)]
    pub(super) fn load_time(&self, address: usize) -> Time {
        let start: Time = self.time().max(self.pipeline.ready[usize::from(ARGUMENT)]);
        (start + LOAD_CYCLES * self.runtime.prices.cycle)
            .max(self.written_at(address) + self.runtime.prices.cycle)
    }

    /// Returns how much longer than a hit the data takes.
    #[inline(always)]
    fn use_line(&mut self, operation: Operation, address: usize) -> Time {
        self.laps.spoil();
        let arrival: Arrival = match self.shortcuts.allow(address, rights_for(operation)) {
            true => Arrival::Alone(0),
            false if self.runtime.first_stack.contains(&address) => return 0,
            false => self.simulate(|here| operations::plain(operation, address, || here.origin())),
        };
        let line: usize = self.shortcuts.line_of(address);
        let delay: Time = match arrival {
            Arrival::Alone(_) if self.first_level.has(line) => 0,
            Arrival::Alone(delay) => delay.max(SECOND_LEVEL_CYCLES * self.runtime.prices.cycle),
            Arrival::Shared(time) => {
                self.sampler.restart();
                time.saturating_sub(self.time())
            }
        };
        self.first_level.add(line);
        delay
    }

    fn use_range(&mut self, operation: Operation, start: usize, bytes: usize) {
        const BYTES_PER_INSTRUCTION: usize = 16;
        if self.runtime.first_stack.contains(&start) {
            return;
        }
        let (mut address, end): (usize, usize) = (start, start.saturating_add(bytes));
        while address < end {
            let next: usize = (address + 1)
                .next_multiple_of(self.shortcuts.line_bytes())
                .min(end);
            let delay: Time = self.use_line(operation, address);
            if operation == Operation::Load {
                self.pipeline.finish(LOADED, self.time() + delay);
            }
            let instructions: usize = (next - address).div_ceil(BYTES_PER_INSTRUCTION);
            self.pipeline
                .enter(instructions as u32, &self.runtime.front_end.borrow());
            address = next;
        }
    }
}
