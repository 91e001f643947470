//! Times the accesses that are not atomic.

use sim_model::engine::Rights;
use sim_model::engine::observer::Operation;
use sim_model::engine::operations::{self, Arrival};
use sim_model::memory::Supply;
use sim_model::pipeline::LOAD_CYCLES;
use sim_model::time::Time;

use super::state::{STORES_KEPT, Store, TimedThread};
use crate::host::runtime::events::{Access, Event};
use crate::host::x86::{ARGUMENT, LOADED, RESULT};

impl TimedThread {
    #[inline(always)]
    pub(super) fn plain_access(&mut self, access: Access, place: usize) {
        if self
            .shortcuts
            .allow(access.address, Rights::of(access.operation))
            && self.fast_forward(place)
        {
            self.first_level.add(self.shortcuts.line_of(access.address));
        } else {
            // In registers, which a struct would not be.
            self.access_in_full(access.operation, access.address, access.bytes, place);
        }
    }

    #[inline(never)]
    fn access_in_full(&mut self, operation: Operation, address: usize, bytes: usize, place: usize) {
        let is_fast: bool = self.take_step(place);
        let delay: Time = self.use_line(operation, address, bytes);
        // A mean has the misses in it.
        if is_fast && self.sampler.fast_until() != 0 {
            return;
        }
        self.context.observe(Event::Access(Access {
            operation,
            address,
            bytes,
            is_volatile_read: false,
        }));
        if operation != Operation::Load {
            self.storing = address;
            return;
        }
        // A core that loses a line repeats its loads of it, so a miss overlaps no earlier store.
        let is_own: bool = self.shortcuts.allow(address, Rights::READ);
        let start: Time = match is_own && self.shortcuts.line_of(address) != self.awaited_line {
            true => self.earliest_request(),
            false => self.time(),
        };
        let ready: Time = self.load_time(address, start) + delay;
        self.pipeline.finish(LOADED, ready);
        if delay != 0 && is_own {
            self.exposure.add(delay, ready);
        } else if delay != 0 {
            let until: Time = ready.saturating_sub(self.skew);
            self.context.observe(Event::Miss { address, until });
        }
    }

    /// When a read of the hook's argument is done, if it hits.
    #[inline(always)]
    pub(super) fn load_time(&self, address: usize, start: Time) -> Time {
        let start: Time = start.max(self.pipeline.ready[usize::from(ARGUMENT)]);
        let store: Store = self.recent_stores[address / 4 % STORES_KEPT];
        let written: Time = if store.address == address {
            store.ready
        } else {
            0
        };
        let cycle: Time = self.timing.prices.cycle;
        (start + LOAD_CYCLES * cycle).max(written + cycle)
    }

    /// Uses the bytes that are in the first one's line. Returns how much longer than a hit they take.
    #[inline(always)]
    pub(super) fn use_line(&mut self, operation: Operation, address: usize, bytes: usize) -> Time {
        self.iterations.spoil();
        let bytes: usize = bytes.min(self.shortcuts.rest_of_line(address));
        let line: usize = self.shortcuts.line_of(address);
        let is_at_hand: bool = self.first_level.has(line);
        let arrival: Arrival = match self.shortcuts.allow(address, Rights::of(operation)) {
            true => Arrival::Alone(Supply::Private),
            false if self.timing.first_stack.contains(&address) || self.is_free(address) => {
                return 0;
            }
            false => {
                let exposure: f32 = match operation == Operation::Load && !is_at_hand {
                    true => self.exposure.share(),
                    false => 0.0,
                };
                self.simulate(|context| {
                    operations::plain(operation, (address, bytes), exposure, || context.origin())
                })
            }
        };
        let delay: Time = match arrival {
            Arrival::Alone(_) if is_at_hand => 0,
            Arrival::Alone(level) => self.timing.prices.latency_of(level),
            Arrival::Shared(time) => {
                self.stop_fast_forward();
                (time + self.skew).saturating_sub(self.time())
            }
        };
        self.first_level.add(line);
        delay
    }

    pub(super) fn use_range(&mut self, access: Access) {
        const BYTES_PER_INSTRUCTION: usize = 16;
        let Access {
            operation,
            mut address,
            bytes,
            ..
        } = access;
        if self.timing.first_stack.contains(&address) {
            return;
        }
        let end: usize = address.saturating_add(bytes);
        while address < end {
            let bytes: usize = self.shortcuts.rest_of_line(address).min(end - address);
            let delay: Time = self.use_line(operation, address, bytes);
            if operation == Operation::Load {
                self.pipeline.finish(LOADED, self.time() + delay);
            }
            self.run_instructions(bytes.div_ceil(BYTES_PER_INSTRUCTION) as u32);
            address += bytes;
        }
        self.context.observe(Event::Access(access));
    }

    pub(super) fn call_library(&mut self, accesses: &[Access], place: usize) {
        /// The call, the choice of a loop by the length, and the return.
        const INSTRUCTIONS_PER_CALL: u32 = 12;
        self.take_step(place);
        self.run_instructions(INSTRUCTIONS_PER_CALL);
        accesses.iter().for_each(|&access| self.use_range(access));
        // The result of a comparison or a search waits for what it has read.
        if accesses.iter().all(|it| it.operation == Operation::Load) {
            let loaded: Time = self.pipeline.ready[usize::from(LOADED)];
            (self.pipeline).finish(RESULT, loaded + LOAD_CYCLES * self.timing.prices.cycle);
        }
    }
}
