//! Passing the queue, within a bound.
//!
//! A stealing lock has no pending waiter. Its `pending` byte counts *batches* of overtakes since
//! the head last changed: a thief draws a batch and spends it in its own memory. When the batches
//! run out, or the head claims the rest, thieves must queue.

use core::sync::atomic::Ordering::Relaxed;

use raw_lock::nodes::Node;
use raw_lock::thread::{Scratch, lock_words};
use raw_lock::waiting::policy::{self, Occasion, PATIENCE, SPINNING};
use raw_lock::waiting::rivalry::{self, Rival};
use raw_lock::waiting::sleepers::{self, Sleepers};
use raw_lock::waiting::{Deadline, Grant, Wake, expired, within};
use raw_lock::{Platform, Wait};

use crate::word::{CLEAR, is_clear};
use crate::{Order, QSpinLock};

/// What a thread remembers between acquisitions. No value here can break exclusion.
struct Hints {
    /// The lock whose queue this thread may pass, and how many more times.
    overtaking: &'static Scratch,
    overtakes_left: &'static Scratch,
}

impl Hints {
    #[inline(always)]
    fn of_this_thread<P: Platform>() -> Self {
        let [overtaking, overtakes_left] = &lock_words::<P>().qspinlock;
        Self {
            overtaking,
            overtakes_left,
        }
    }
}

impl<W: Wait, P: Platform, O: Order> QSpinLock<W, P, O> {
    /// Returns the wake-up owed to the new head, or `None` at the deadline.
    pub(crate) fn acquire_among_thieves(&self, deadline: Deadline<P>) -> Option<Wake> {
        if (!W::SLEEPS || rivalry::is_calm::<P>()) && self.win_at_a_glance() {
            return Some(Wake::NONE);
        }
        if !W::SLEEPS {
            return self.queue(deadline, || {
                self.claim();
                self.take_when_free(deadline)
            });
        }
        let mut rival: Rival<P> = Rival::arrive(self.address(), self.has_queue());
        let new_head: Option<Wake> = self.acquire_as(&mut rival, deadline);
        rival.finish();
        new_head
    }

    /// The same, within a wait that is already timed.
    pub(crate) fn acquire_as(&self, rival: &mut Rival<P>, deadline: Deadline<P>) -> Option<Wake> {
        match self.compete(rival, deadline) {
            true => Some(Wake::NONE),
            false => self.queue(deadline, || self.take_from_thieves(rival, deadline)),
        }
    }

    /// Waits to be the head, and then runs `take`, which may leave its claim behind.
    fn queue(&self, deadline: Deadline<P>, take: impl FnOnce() -> bool) -> Option<Wake> {
        let wait_in_queue = |node: &Node<P>| {
            // Thieves keep the lock busy, so its queue need not spin.
            self.reach_head(node, |grant: &Grant<P>| match W::SLEEPS {
                true => grant.sleep(deadline),
                false => self.await_turn(grant, deadline),
            })?;
            let acquired: bool = take();
            if self.pending.load(Relaxed) != CLEAR {
                self.pending.swap(CLEAR, Relaxed);
            }
            let new_head: Option<Wake> = self.leave_head(node, acquired);
            if !acquired && !self.is_held() {
                // Thieves may be dozing until the release that was to follow our claim.
                Sleepers::of(sleepers::bucket::<P>(self.address()), self.address()).wake::<P>();
            }
            new_head
        };
        // SAFETY: a failed `reach_head`, or else `leave_head`, takes the node out of the queue.
        unsafe { self.with_node(deadline, wait_in_queue) }
    }

    /// Whether thieves must queue.
    #[inline]
    pub(crate) fn is_claimed(&self) -> bool {
        self.pending.load(Relaxed) >= O::BATCHES
    }

    /// Counts an overtake by the thread that has just taken `locked`, unless the lock is claimed.
    #[inline]
    pub(crate) fn overtake(&self) -> bool {
        if self.pending.load(Relaxed) >= O::BATCHES {
            return false;
        }
        let hints: Hints = Hints::of_this_thread::<P>();
        match hints.overtakes_left.get().checked_sub(1) {
            Some(left) if hints.overtaking.get() == self.address() => {
                hints.overtakes_left.set(left)
            }
            _ => self.draw_batch(),
        }
        true
    }

    /// Under the lock, so that only the head can race with it, by claiming or by starting afresh.
    #[cold]
    fn draw_batch(&self) {
        let hints: Hints = Hints::of_this_thread::<P>();
        let drawn: u8 = self.pending.load(Relaxed);
        let _ = self
            .pending
            .compare_exchange(drawn, drawn.saturating_add(1), Relaxed, Relaxed);
        hints.overtaking.set(self.address());
        hints.overtakes_left.set(O::BATCH as usize - 1);
    }

    /// Gives the next turn to the queue, if there is one.
    #[inline]
    pub(crate) fn reserve(&self) {
        if O::STEALS && self.has_queue() {
            self.claim();
        }
    }

    /// Keeps the lock for the queue's head. Returns the batches drawn until now.
    pub(crate) fn claim(&self) -> u8 {
        self.pending.swap(u8::MAX, Relaxed)
    }

    /// The head's wait. A claimed lock idles while its head wakes, so for its first [`PATIENCE`] the
    /// head drops its claim in order to sleep.
    fn take_from_thieves(&self, rival: &mut Rival<P>, deadline: Deadline<P>) -> bool {
        let patience: Deadline<P> = within::<P>(PATIENCE, deadline);
        let spin = || self.locked.poll(Relaxed, SPINNING, is_clear).ok();
        rival.keep_off();
        while self.is_held() || !self.take() {
            let drawn: u8 = self.claim();
            if expired::<P>(patience) {
                return self.take_when_free(deadline);
            }
            // Whoever wins now began before the claim, or gives the lock straight back.
            while !self.is_held() || policy::if_it_pays::<P, _>(Occasion::Holder, spin).is_some() {
                if self.take() {
                    return true;
                }
            }
            rival.see_stall();
            // One more, for a holder whose draw our claim may have hidden.
            self.pending.swap(drawn.saturating_add(1), Relaxed);
            sleepers::sleep(&self.locked, deadline, is_clear);
        }
        true
    }
}
