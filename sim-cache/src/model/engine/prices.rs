//! A machine's costs in simulated time.

use super::{ALIGNMENT, NANOSECOND, Time};
use crate::model::machine::{Costs, Machine, Parameters};

/// See [`Costs`].
#[derive(Clone, Copy)]
pub(crate) struct Prices {
    pub(super) load: Time,
    pub(super) store: Time,
    pub(super) release: Time,
    pub(super) atomic: Time,
    pub(crate) pause: Time,
    pub(super) spin_exit: Time,
    pub(crate) clock: Time,
    pub(crate) system_call: Time,
    pub(super) wake: Time,
    pub(super) sleep: Time,
    pub(super) handshake: Time,
    pub(super) interrupt: Time,
    pub(super) miss_gap: Time,
    pub(super) approach: Share,
    pub(super) hold: Share,
    pub(super) shared_read: Share,
    /// Host addresses that agree above this many bits share a line.
    pub(super) line_bits: u32,
}

#[inline]
pub(super) fn time(ns: f64) -> Time {
    // Processors convert to a signed integer faster.
    (ns * NANOSECOND as f64 + 0.5) as i64 as Time
}

/// A factor in fixed point, which is several times faster to apply than a float.
#[derive(Clone, Copy)]
pub(super) struct Share(u64);

impl Share {
    const ONE: u64 = 1 << 16;

    pub(super) const fn new(share: f64) -> Self {
        Self((share * Self::ONE as f64) as u64)
    }

    #[inline]
    pub(super) fn of(self, time: Time) -> Time {
        time * self.0 / Self::ONE
    }

    /// A share from `1 - self` to `1 + self`, chosen by `dice`.
    #[inline]
    pub(super) fn around_one(self, dice: u16) -> Self {
        Self(Self::ONE - self.0 + self.of(2 * u64::from(dice)))
    }

    /// A share from 0 to 1 whose mean is `self`, spread as widely as that allows.
    #[inline]
    pub(super) fn on_average(self, dice: u16) -> Self {
        let spread: Self = Self(self.0.min(Self::ONE - self.0));
        Self(self.0 - spread.0 + spread.of(2 * u64::from(dice)))
    }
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
            approach: Share::new(interconnect.approach),
            hold: Share::new(interconnect.hold),
            shared_read: Share::new(interconnect.shared_read),
            // What lies beyond the alignment is the host allocator's accident.
            line_bits: cache.line_bytes.ilog2().min(ALIGNMENT.ilog2()),
        }
    }
}
