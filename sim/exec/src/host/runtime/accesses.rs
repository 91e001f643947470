//! The hooks of blocks, calls and plain accesses. Each ends with the caller's stack pointer and
//! return address, which the shim supplies.

use sim_model::engine::Rights;
use sim_model::engine::observer::Operation;
use sim_model::engine::operations::{self, Arrival};
use sim_model::pipeline::{LOAD_CYCLES, SECOND_LEVEL_CYCLES};
use sim_model::time::Time;

use super::calls::Frame;
use super::core::{Core, with_core};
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
        if core.stopwatch.is_running() && !core.is_seen(caller) {
            core.return_from_c();
        }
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
            stack: None,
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

pub(super) extern "C" fn access<const WRITES: bool, const BYTES: usize>(
    address: usize,
    _: Unused,
    _: Unused,
    _: Unused,
    _: usize,
    place: usize,
) {
    with_core(|core| core.access(operation_of(WRITES), address, BYTES, place));
}

/// An access that is wide, of an odd size or not aligned. It may lie in two lines.
pub(super) extern "C" fn any_access<const WRITES: bool>(
    address: usize,
    bytes: usize,
    _: Unused,
    _: Unused,
    _: usize,
    place: usize,
) {
    with_core(|core| {
        let first: usize = bytes.min(core.shortcuts.rest_of_line(address));
        core.access(operation_of(WRITES), address, first, place);
        if first < bytes {
            core.use_line(operation_of(WRITES), address + first, bytes - first);
        }
    });
}

const fn operation_of(writes: bool) -> Operation {
    match writes {
        true => Operation::Store,
        false => Operation::Load,
    }
}

impl Core {
    #[inline(always)]
    fn access(&mut self, operation: Operation, address: usize, bytes: usize, place: usize) {
        if self.shortcuts.allow(address, Rights::of(operation)) && self.skim(place) {
            self.first_level.add(self.shortcuts.line_of(address));
        } else {
            self.access_in_full(operation, address, bytes, place);
        }
    }

    #[inline(never)]
    fn access_in_full(&mut self, operation: Operation, address: usize, bytes: usize, place: usize) {
        let is_skimmed: bool = self.skim(place) || self.step(place);
        let delay: Time = self.use_line(operation, address, bytes);
        match operation {
            // A mean has the misses in it.
            _ if is_skimmed && self.sampler.skims_until() != 0 => {}
            Operation::Load => {
                // A core that loses a line repeats its loads of it, so a miss overlaps no earlier store.
                let ready: Time = self.load_time(address) + delay;
                self.pipeline.finish(LOADED, ready);
                if delay != 0
                    && self.runtime.settings.has_profile
                    && !self.shortcuts.allow(address, Rights::READ)
                {
                    self.thread.awaited_load.set((
                        ready.saturating_sub(self.skew),
                        address,
                        self.stack(),
                    ));
                }
            }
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

    /// Uses the bytes that are in the first one's line. Returns how much longer than a hit they take.
    #[inline(always)]
    pub(super) fn use_line(&mut self, operation: Operation, address: usize, bytes: usize) -> Time {
        if self.search.is_some() {
            return 0;
        }
        self.laps.spoil();
        let bytes: usize = bytes.min(self.shortcuts.rest_of_line(address));
        let arrival: Arrival = match self.shortcuts.allow(address, Rights::of(operation)) {
            true => Arrival::Alone(0),
            false if self.runtime.first_stack.contains(&address) => return 0,
            false if self.is_free(address) => return 0,
            false => self
                .simulate(|here| operations::plain(operation, (address, bytes), || here.origin())),
        };
        let line: usize = self.shortcuts.line_of(address);
        let delay: Time = match arrival {
            Arrival::Alone(_) if self.first_level.has(line) => 0,
            Arrival::Alone(delay) => delay.max(SECOND_LEVEL_CYCLES * self.runtime.prices.cycle),
            Arrival::Shared(time) => {
                self.stop_skimming();
                (time + self.skew).saturating_sub(self.time())
            }
        };
        self.first_level.add(line);
        delay
    }

    pub(super) fn use_range(&mut self, operation: Operation, start: usize, bytes: usize) {
        const BYTES_PER_INSTRUCTION: usize = 16;
        if self.search.is_some() || self.runtime.first_stack.contains(&start) {
            return;
        }
        let (mut address, end): (usize, usize) = (start, start.saturating_add(bytes));
        while address < end {
            let bytes: usize = self.shortcuts.rest_of_line(address).min(end - address);
            let delay: Time = self.use_line(operation, address, bytes);
            if operation == Operation::Load {
                self.pipeline.finish(LOADED, self.time() + delay);
            }
            let instructions: usize = bytes.div_ceil(BYTES_PER_INSTRUCTION);
            self.pipeline
                .enter(instructions as u32, &self.runtime.front_end.borrow());
            address += bytes;
        }
    }
}
