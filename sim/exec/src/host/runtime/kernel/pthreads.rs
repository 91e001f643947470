//! Lets threads sleep on the C library's locks until their next release.

use libc::{clockid_t, timespec};
use sim_model::engine::operations::{self, Awakening};
use sim_model::time::Time;

use super::outside::{self, WaitStart, has_a_child_ended};
use super::releases::Slot;
use crate::host::runtime::process::Reason;
use crate::host::runtime::state::Context;

#[derive(Clone, Copy)]
pub(crate) struct Deadline {
    pub(crate) clock: clockid_t,
    /// Null for none.
    pub(crate) time: *const timespec,
}

impl Context {
    /// Objects may share their counts.
    pub(crate) fn releases_of(&self, address: usize) -> &Slot {
        self.runtime.kernel.releases.of(address)
    }

    /// Sleeps, unless the object has been released since its count was `seen`.
    ///
    /// # Safety
    ///
    /// The deadline's time is null or valid.
    pub(crate) unsafe fn await_release(
        &self,
        address: usize,
        seen: u32,
        deadline: Deadline,
        reason: Reason,
    ) -> Awakening {
        // SAFETY: the caller's promise.
        let time: Option<&timespec> = unsafe { deadline.time.as_ref() };
        let deadline: Option<Time> = time.and_then(|time| self.deadline_at(deadline.clock, time));
        // A release by a real thread or a child may go unannounced, so it looks again now and then.
        let looks: bool =
            outside::may_sleep() || (reason == Reason::Semaphore && has_a_child_ended().is_some());
        let until: Option<Time> = deadline
            .into_iter()
            .chain(looks.then(outside::next_look))
            .min();
        let (slot, began): (&Slot, WaitStart) = (self.releases_of(address), WaitStart::now());
        slot.waiters.update(|waiters| waiters + 1);
        let sleep = || operations::sleep_on_futex(address, until, || slot.count() != seen);
        let awakening: Awakening = self.block(reason, address, sleep);
        slot.waiters.update(|waiters| waiters - 1);
        if awakening == Awakening::TimedOut {
            self.follow_timeout(&began);
        }
        match awakening {
            Awakening::TimedOut if until != deadline => Awakening::Changed,
            _ => awakening,
        }
    }
}
