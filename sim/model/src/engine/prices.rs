//! A machine's costs in simulated time.

use crossbeam_utils::CachePadded;

use crate::memory::Supply;
use crate::system::{Parameters, System};
use crate::time::{Time, time_of_ns as time};

/// Stacks and data all start at a multiple of this. So an address's offset within it does not depend
/// on the host's allocator.
pub const ALIGNMENT: usize = align_of::<CachePadded<u8>>();

/// See [`Costs`](crate::system::Costs).
#[derive(Clone, Copy)]
pub struct Prices {
    pub(crate) load: Time,
    pub(super) store: Time,
    pub(super) release: Time,
    pub atomic: Time,
    /// How long an atomic holds up the loads and stores behind it.
    pub atomic_stall: Time,
    pub pause: Time,
    pub spin_exit: Time,
    pub clock: Time,
    pub system_call: Time,
    pub quick_call: Time,
    pub read_write: Time,
    pub packet: Time,
    pub copy_kib: Time,
    pub(super) page_fault: Time,
    pub(super) map: Time,
    pub(super) unmap_page: Time,
    pub file_write: Time,
    pub allocation: Time,
    pub arena: Time,
    pub(super) wake: Time,
    pub(super) sleep: Time,
    pub(super) handshake: Time,
    pub(super) interrupt: Time,
    pub(super) switch: Time,
    pub spawn: Time,
    pub cycle: Time,
    pub instruction: Time,
    shared_cache: Time,
    memory: Time,
    pub(super) base_slice: Time,
    pub(super) tick: Time,
    pub(super) timer_slack: Time,
    pub(super) miss_gap: Time,
    pub(super) approach: Share,
    pub(super) hold: Share,
    pub(super) shared_read: Share,
    /// Host addresses that agree above this many bits share a line.
    pub(super) line_bits: u32,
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
    /// How much longer than a hit in level 1 a line takes from there, in an idle machine.
    #[inline]
    pub fn latency_of(&self, supply: Supply) -> Time {
        const SECOND_LEVEL_CYCLES: u64 = 10;
        match supply {
            Supply::Private => SECOND_LEVEL_CYCLES * self.cycle,
            Supply::Shared => self.shared_cache,
            Supply::Memory => self.memory,
        }
    }

    pub fn of(system: &System) -> Self {
        let Parameters {
            cache,
            cost_ns: cost,
            interconnect,
            scheduler,
            ..
        } = system.parameters;
        Self {
            load: time(cost.load),
            store: time(cost.store),
            release: time(cost.release),
            atomic: time(cost.atomic),
            atomic_stall: time(match interconnect.atomics_shield_stores {
                true => cost.load.min(cost.atomic),
                false => cost.atomic,
            }),
            pause: time(cost.pause),
            spin_exit: time(cost.spin_exit),
            clock: time(cost.clock),
            system_call: time(cost.system_call),
            quick_call: time(cost.quick_call),
            read_write: time(cost.read_write),
            packet: time(cost.packet),
            copy_kib: time(cost.copy_kib),
            page_fault: time(cost.page_fault),
            map: time(cost.map),
            unmap_page: time(cost.unmap_page),
            file_write: time(cost.file_write),
            allocation: time(cost.allocation),
            arena: time(cost.arena),
            wake: time(cost.wake),
            sleep: time(cost.sleep),
            handshake: time(cost.handshake),
            interrupt: time(cost.interrupt),
            switch: time(cost.switch),
            spawn: time(cost.spawn),
            cycle: time(cost.cycle),
            instruction: time(cost.instruction),
            shared_cache: time(cost.shared_cache),
            memory: time(cost.memory),
            base_slice: time(scheduler.base_slice_ns),
            tick: time(scheduler.tick_ns),
            timer_slack: time(scheduler.timer_slack_ns),
            miss_gap: time(interconnect.miss_gap_ns),
            approach: Share::new(interconnect.approach),
            hold: Share::new(interconnect.hold),
            shared_read: Share::new(interconnect.shared_read),
            // What lies beyond the alignment is the host allocator's accident.
            line_bits: cache.line_bytes.ilog2().min(ALIGNMENT.ilog2()),
        }
    }
}
