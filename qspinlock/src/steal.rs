//! Passing the queue, within a bound.
//!
//! A stealing lock has no pending waiter. Its `pending` byte counts *batches* of overtakes since
//! the head last changed: a thief draws a batch and spends it in its own memory. When the batches
//! run out, or the head claims the rest, thieves must queue.

use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use raw_lock::nodes::Node;
use raw_lock::thread::{Scratch, lock_words};
use raw_lock::waiting::{BRIEFLY, Deadline, Grant, Wake, expired, sleepers};
use raw_lock::{Limit, Moment, Pace, Platform, Wait};

use crate::word::{Attempt, CLEAR, is_clear};
use crate::{Order, QSpinLock};

/// The longest first pause of a thread that finds the lock busy.
const MOST_PAUSES: usize = 128;
/// How often it may see the lock free and still miss it, before it queues.
const RACES: u32 = 6;
/// A preempted holder is the usual cause of a longer wait, and a yield may be all that it needs.
const OUTSIDE: Pace = Pace::pausing(2, 32)
    .yielding_after(7)
    .until(Limit::Reads(12));

/// The head's try at the lock before it claims it.
const UNCLAIMED: Pace = Pace::pausing(16, 32).until(Limit::Reads(5));
/// How long the head drops its claim in order to sleep. A claimed lock idles while its head wakes.
const PATIENCE: Duration = Duration::from_millis(1);

/// What a thread remembers between acquisitions. No value here can break exclusion.
struct Hints {
    /// The lock whose queue this thread may pass, and how many more times.
    overtaking: &'static Scratch,
    overtakes_left: &'static Scratch,
    /// Stealing locks released since this thread last found one busy.
    run: &'static Scratch,
}

impl Hints {
    #[inline(always)]
    fn of_this_thread<P: Platform>() -> Self {
        let [overtaking, overtakes_left, run] = &lock_words::<P>().qspinlock;
        Self {
            overtaking,
            overtakes_left,
            run,
        }
    }
}

impl<W: Wait, P: Platform, O: Order> QSpinLock<W, P, O> {
    /// Returns the wake-up owed to the new head, or `None` at the deadline.
    pub(crate) fn acquire_among_thieves(&self, deadline: Deadline<P>) -> Option<Wake> {
        if self.spin_outside_queue() {
            return Some(Wake::NONE);
        }
        let wait_in_queue = |node: &Node<P>| {
            // Thieves keep the lock busy, so its queue need not spin.
            self.reach_head(node, |grant: &Grant<P>| match W::SLEEPS {
                true => grant.sleep(deadline),
                false => grant.wait::<W>(deadline),
            })?;
            self.leave_head(node, self.take_from_thieves(deadline))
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

    /// Keeps the lock for the queue's head. Returns the batches drawn until now.
    pub(crate) fn claim(&self) -> u8 {
        self.pending.swap(u8::MAX, Relaxed)
    }

    #[inline(always)]
    pub(crate) fn extend_run() {
        let hints: Hints = Hints::of_this_thread::<P>();
        hints.run.set(hints.run.get().wrapping_add(1));
    }

    /// Threads that do little but lock are fastest taking long turns, and threads with work to do
    /// are fastest retrying at once. So a thread keeps off for longer after a longer run of its
    /// own: runs then grow where acquisitions are quicker than a line transfer, and only there.
    fn spin_outside_queue(&self) -> bool {
        let hints: Hints = Hints::of_this_thread::<P>();
        let run: usize = hints.run.get();
        hints.run.set(0);
        P::pause((run.saturating_mul(run) / 256).clamp(1, MOST_PAUSES) as u32);
        for race in 0..RACES {
            if self.locked.poll(Relaxed, OUTSIDE, is_clear).is_err() {
                return false;
            }
            match self.attempt() {
                Attempt::Won => return true,
                Attempt::Lost => P::pause(2 << race),
                // The head may be waiting for this very processor.
                Attempt::Reserved => P::yield_now(),
            }
        }
        false
    }

    fn take_from_thieves(&self, deadline: Deadline<P>) -> bool {
        let patience: Deadline<P> = W::SLEEPS.then(P::now).and_then(|now| now.after(PATIENCE));
        let take_within =
            |pace: Pace| self.locked.poll(Relaxed, pace, is_clear).is_ok() && self.take();
        let acquired: bool = loop {
            if take_within(UNCLAIMED) {
                break true;
            }
            let drawn: u8 = self.claim();
            if !W::SLEEPS || expired::<P>(patience) || expired::<P>(deadline) {
                break self.take_when_free(deadline);
            }
            if take_within(BRIEFLY) {
                break true;
            }
            // One more, for a holder whose draw our claim may have hidden.
            self.pending.swap(drawn.saturating_add(1), Relaxed);
            sleepers::sleep(&self.locked, deadline, is_clear);
        };
        if self.pending.load(Relaxed) != CLEAR {
            self.pending.swap(CLEAR, Relaxed);
        }
        acquired
    }
}
