//! A machine's costs in simulated time.

use super::{NANOSECOND, Time};
use crate::Machine;
use crate::machine::{Costs, Parameters};
use crate::threads::ALIGNMENT;

/// See [`Costs`].
#[derive(Clone, Copy)]
pub(super) struct Prices {
    pub(super) load: Time,
    pub(super) store: Time,
    pub(super) release: Time,
    pub(super) atomic: Time,
    pub(super) pause: Time,
    pub(super) spin_exit: Time,
    pub(super) clock: Time,
    pub(super) system_call: Time,
    pub(super) wake: Time,
    pub(super) sleep: Time,
    pub(super) handshake: Time,
    pub(super) interrupt: Time,
    pub(super) miss_gap: Time,
    /// Host addresses that agree above this many bits share a line.
    pub(super) line_bits: u32,
}

#[inline]
pub(super) fn time(ns: f64) -> Time {
    // Processors convert to a signed integer faster.
    (ns * NANOSECOND as f64 + 0.5) as i64 as Time
}

impl Prices {
    pub(super) fn of(machine: &Machine) -> Self {
        let Parameters {
            cache,
            cost_ns,
            interconnect,
        } = machine.parameters;
        let cost: Costs = cost_ns;
        Self {
            load: time(cost.load),
            store: time(cost.store),
            release: time(cost.release),
            atomic: time(cost.atomic),
            pause: time(cost.pause),
            spin_exit: time(cost.spin_exit),
            clock: time(cost.clock),
            system_call: time(cost.system_call),
            wake: time(cost.wake),
            sleep: time(cost.sleep),
            handshake: time(cost.handshake),
            interrupt: time(cost.interrupt),
            miss_gap: time(interconnect.miss_gap_ns),
            // What lies beyond the alignment is the host allocator's accident.
            line_bits: cache.line_bytes.ilog2().min(ALIGNMENT.ilog2()),
        }
    }
}
