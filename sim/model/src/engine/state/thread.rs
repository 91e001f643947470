//! What the engine keeps for each thread.

use std::collections::VecDeque;

use super::guesses::Predictor;
use super::poll::Poll;
use crate::bottleneck::Losses;
use crate::engine::observer::Access;
use crate::time::Time;

/// What a core is waiting for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Status {
    /// Its turn, if it is not running now.
    #[default]
    Ready,
    /// The arrival of this line.
    Missing(usize),
    /// Its reads ahead.
    Reading,
    /// Its store buffer to shrink to this length.
    Draining(usize),
    /// A change to this line.
    Polling(usize),
    /// A wake-up of this address.
    Asleep(usize),
    Finished,
}

#[derive(Default)]
pub(crate) struct Thread {
    pub(crate) time: Time,
    pub(crate) has_cpu: bool,
    /// That of the CPU that it is on, or was on last.
    pub(crate) cache: usize,
    /// The work that it had left when it lost its CPU.
    pub(crate) owed: Time,
    /// Whether its last sleep ran out of time.
    pub(crate) timed_out: bool,
    /// When its latest sleep runs out of time.
    pub(crate) timer: Option<Time>,
    pub(crate) status: Status,
    /// Changes whenever the thread's entry on the agenda, if any, is superseded.
    pub(crate) epoch: u32,
    pub(crate) misses: Vec<Miss>,
    /// When its next miss can set out.
    pub(crate) next_miss: Time,
    /// When its latest atomic ends. On some machines loads and stores do not wait for that.
    pub(crate) atomic_until: Time,
    /// Reads ahead that are under way.
    pub(crate) reads: Vec<Access>,
    pub(crate) predictor: Predictor,
    pub(crate) stores: VecDeque<Store>,
    pub(crate) poll: Poll,
    /// The `Probe` of the poll that it is in.
    pub(crate) probe: Option<std::ptr::NonNull<()>>,
    pub(crate) interrupted_until: Time,
    /// Whether the wakes that it makes take no time.
    pub(crate) has_free_wakes: bool,
    /// See the methods that take or set them.
    pub(crate) losses: Losses,
    pub(crate) delay: Time,
    pub(crate) slowdown: Time,
    /// The part of the latest delay in which its core was idle.
    pub(crate) last_delay: Time,
    pub(crate) lead: Time,
    pub(crate) last_access: Option<Access>,
}

/// A core's request, from its issue until the line arrives.
pub(crate) struct Miss {
    pub(crate) line: usize,
    /// Whether the cache has the state but not yet the data.
    pub(crate) filling: bool,
}

pub(crate) struct Store {
    pub(crate) access: Access,
    /// `None` for an `update`, whose values are not modelled.
    pub(crate) value: Option<u64>,
    /// Whether other threads cannot see it yet.
    pub(crate) hidden: bool,
}
