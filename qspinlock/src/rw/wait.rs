//! The reader-writer lock's slow path. A sleeping lock waits by the rule of the default mutex, which
//! [`barging`](crate::barging) explains. There are three more for readers:
//!
//! - A claim keeps no reader out, since a writer does that itself once it has set `WRITER`.
//! - A reader that enters as the head wakes those in a row behind it. If its turn was due, so is theirs.
//! - A reader leaves the queue early if it [may pass that](Access::passes_queue).

use core::cell::Cell;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};

use raw_lock::nodes::{Node, table};
use raw_lock::waiting::policy::PATIENCE;
use raw_lock::waiting::{Deadline, Leaving, Sleeper, Timer, expired, spin};
use raw_lock::{Event, Limit, Platform, Wait};

use super::QRwLock;
use super::state::{Access, CLAIMED, FREE, HANDOFF, RESERVED, has_no_readers};
use crate::queue::{Exit, behind, sleep_until_head, sleeper_of};

/// How often a reader in a spinning queue looks whether it may leave. Each look takes the holders' line,
/// so this outlasts a turn for each thread of a large machine.
const READS_BETWEEN_LOOKS: u32 = 1024;

impl<W: Wait, P: Platform, const RECURSIVE: bool, G> QRwLock<W, P, RECURSIVE, G> {
    /// Returns `false` at the deadline.
    #[cold]
    #[inline(never)]
    pub(super) fn acquire_slow(&self, access: Access, deadline: Deadline<P>) -> bool {
        if self.barge(access, deadline) {
            self.pass_any_queue(access);
        } else if !self.wait_in_queue(access, deadline) {
            return false;
        }
        self.finish_entry(access, deadline)
    }

    /// A writer still has to wait for the readers inside. Returns `false` at the deadline.
    fn finish_entry(&self, access: Access, deadline: Deadline<P>) -> bool {
        access != Access::Write || self.await_readers(FREE, deadline)
    }

    /// Enters after all who are in the queue.
    #[cold]
    pub(super) fn acquire_last(&self, access: Access) {
        self.wait_in_queue(access, None);
        self.finish_entry(access, None);
    }

    /// For a holder that has not queued. A reader never gives way, since that would keep writers out too.
    #[inline(always)]
    pub(super) fn pass_any_queue(&self, access: Access) {
        if W::SLEEPS && !access.is_plain_read() && !self.queue.is_empty() {
            self.pass_queue();
        }
    }

    #[cold]
    #[inline(never)]
    extern "C" fn pass_queue(&self) {
        if self.queue.finds_stall() {
            self.hand_off();
        }
    }

    fn barge(&self, access: Access, deadline: Deadline<P>) -> bool {
        let attempt = || (self.enter_if(access, |state| self.is_open(access, state))).is_ok();
        let fits = |state: u32| access.fits(state);
        let is_left_to_head = |state: u32| {
            fits(state)
                && state & HANDOFF != 0
                && !access.passes_queue(state)
                && !self.queue.is_empty()
        };
        let give_way = |state: u32| {
            let must_sleep: bool = is_left_to_head(state);
            if must_sleep {
                (self.sleeper).sleep_if(&self.state, deadline, is_left_to_head);
            }
            must_sleep
        };
        attempt()
            || (W::SLEEPS && (self.queue).barge(&self.state, deadline, fits, attempt, give_way))
    }

    fn wait_in_queue(&self, access: Access, deadline: Deadline<P>) -> bool {
        let has_passed: Cell<bool> = Cell::new(false);
        let pass = || {
            let may_pass = |state: u32| match W::SLEEPS {
                true => self.is_open(access, state),
                false => access.passes_queue(state),
            };
            has_passed.set(self.enter_if(access, may_pass).is_ok());
            has_passed.get()
        };
        let await_turn = |node: &Node<P>| match access.is_plain_read() {
            true => self.await_turn_to_read(node, deadline, pass),
            false if W::SLEEPS => sleep_until_head(node, deadline, || false),
            false => node.grant.poll(W::PACE).is_some(),
        };
        let take = |node: Option<&Node<P>>| {
            let has_lock: bool = has_passed.get() || self.take_as_head(access, deadline);
            if W::SLEEPS && has_lock && access.is_plain_read() {
                self.call_row(node.and_then(behind));
            }
            has_lock
        };
        let Exit { has_lock, next } = self.queue.pass_through::<Leaving<W>>(await_turn, take);
        if W::SLEEPS && self.state.load(Relaxed) & RESERVED != 0 && self.queue.is_empty() {
            self.state.fetch_and(!RESERVED, Relaxed);
        }
        let is_writer: bool = has_lock && access == Access::Write;
        if W::SLEEPS && !is_writer {
            // Some may sleep until our turn is over, and only a writer's unlock would tell them in time.
            if let Some(sleeper) = self.sleeper.take() {
                sleeper.wake::<P>();
            }
        }
        if let Some(next) = next {
            self.wake_next_head(next, is_writer);
        }
        has_lock || has_passed.get()
    }

    /// Returns whether the node is the head. It also ends once `pass` has let the reader in.
    fn await_turn_to_read(
        &self,
        node: &Node<P>,
        deadline: Deadline<P>,
        pass: impl Fn() -> bool,
    ) -> bool {
        if W::SLEEPS {
            let lock: usize = self.state.address();
            let look = || {
                // Whoever has woken us may have taken it down.
                table::raise_sign(node, lock);
                // Pairs with the fence in `call_readers`: it finds our sign, or we find what it found.
                P::fence(SeqCst);
                pass()
            };
            return table::with_sign(node, lock, || sleep_until_head(node, deadline, look));
        }
        while !pass() {
            if (node
                .grant
                .poll(W::PACE.until(Limit::Reads(READS_BETWEEN_LOOKS))))
            .is_some()
            {
                return true;
            }
        }
        false
    }

    /// Wakes the readers in the queue, which may now pass it.
    #[cold]
    fn call_readers(&self) {
        // Pairs with the fence in `await_turn_to_read`.
        P::fence(SeqCst);
        (table::waiters_for::<P>(self.state.address()).filter_map(sleeper_of))
            .for_each(Sleeper::wake::<P>);
    }

    /// Wakes the readers from `next` up to the first writer. One by one, each would wait for a wake-up
    /// of all before it.
    fn call_row(&self, mut next: Option<&Node<P>>) {
        while let Some(node) = next.filter(|node| table::take_sign(node, self.state.address())) {
            next = behind(node);
            if let Some(sleeper) = sleeper_of(node) {
                sleeper.wake::<P>();
            }
        }
    }

    /// A writer leaves that to its unlock, unless the head has readers to call meanwhile.
    fn wake_next_head(&self, next: Sleeper, is_writer: bool) {
        let is_put_off: bool = is_writer
            && (!RECURSIVE || has_no_readers(self.state.load(Relaxed)))
            && self.sleeper.name(next, &self.state).is_some();
        if !is_put_off {
            next.wake::<P>();
        }
    }

    fn take_as_head(&self, access: Access, deadline: Deadline<P>) -> bool {
        let fits = |state: u32| access.fits(state);
        if !W::SLEEPS {
            while self.enter_if(access, fits).is_err() {
                self.state.spin_until::<W>(Relaxed, fits);
            }
            return true;
        }
        let patience: Timer<P> = Timer::start();
        spin::while_busy(&self.state);
        // A claim that stands already is that of the reader before us.
        let mut is_patient: bool = self.state.load(Relaxed) & CLAIMED == 0;
        while !self.enter_as_head(access, is_patient) {
            is_patient = !patience.has_run_for(PATIENCE);
            self.state.fetch_or(CLAIMED, Relaxed);
            if !is_patient {
                P::observe(Event::Head);
            }
            if expired::<P>(deadline) {
                self.state.fetch_and(!CLAIMED, Relaxed);
                return false;
            }
            if !spin::until(&self.state, fits) {
                if is_patient {
                    self.state.fetch_and(!CLAIMED, Relaxed);
                }
                self.sleep_as_head(access, deadline);
            }
        }
        true
    }

    fn enter_as_head(&self, access: Access, is_patient: bool) -> bool {
        let mut state: u32 = self.state.load(Relaxed);
        while access.fits(state) {
            let is_due: bool = !is_patient || state & HANDOFF != 0;
            let is_handed_on: bool = is_due && access.is_plain_read();
            let claim: u32 = if is_handed_on { CLAIMED } else { FREE };
            match self.enter(access.added_to(state) & !RESERVED | claim, state) {
                Ok(_) => return true,
                Err(now) => state = now,
            }
        }
        false
    }

    /// Sleeps until the write or the upgradable read that is in the way has ended. It may return early.
    fn sleep_as_head(&self, access: Access, deadline: Deadline<P>) {
        self.sleeper.sleep_if(&self.state, deadline, |state: u32| {
            let is_blocked: bool = !access.fits(state);
            if is_blocked && Self::READ.passes_queue(state) {
                self.call_readers();
            }
            is_blocked
        });
    }
}
