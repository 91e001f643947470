//! The MCS queue behind a 16-bit tail. Only its first waiter, the *head*, competes for the lock.

use core::sync::atomic::Ordering::{AcqRel, Relaxed};

use raw_lock::nodes::{Node, Unlinked, table};
use raw_lock::waiting::policy::RACES;
use raw_lock::waiting::{Deadline, Grant, Sleeper, Wake, expired, passing, spin};
use raw_lock::{Atomic, Event, Platform, Wait, Word};

use crate::tail::{self, EMPTY};

#[repr(transparent)]
pub(crate) struct Queue<P> {
    pub(crate) tail: Atomic<u16, P>,
}

/// How a thread has left the queue.
#[must_use]
pub(crate) struct Exit {
    pub(crate) has_lock: bool,
    /// The new head, if that sleeps. The thread sees to its wake-up.
    pub(crate) next: Option<Sleeper>,
}

enum Place {
    Head,
    /// It competes outside any order.
    Outside,
    Left,
}

impl<P: Platform> Queue<P> {
    pub(crate) const fn new() -> Self {
        Self {
            tail: Atomic::new(EMPTY),
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.tail.load(Relaxed) == EMPTY
    }

    /// Counts a pass by the caller, and returns whether the head seems to get no processor.
    #[inline]
    pub(crate) fn finds_stall(&self) -> bool {
        passing::finds_stall::<P>(self.tail.load(Relaxed).into())
    }

    /// Makes `attempt`s at a sleeping lock without a place in the queue, whenever its `word` `has_room`.
    ///
    /// After a failure, `give_way` sleeps if the turn was left to the head, and says whether it was. The head
    /// may need our processor, and from the queue we would be long in coming back.
    #[inline(always)]
    pub(crate) fn barge<T: Word>(
        &self,
        word: &Atomic<T, P>,
        deadline: Deadline<P>,
        has_room: impl Fn(T) -> bool + Copy,
        attempt: impl Fn() -> bool,
        give_way: impl Fn(T) -> bool,
    ) -> bool {
        for lost in 0..RACES {
            if expired::<P>(deadline) || !spin::backing_off(word, lost, has_room) {
                break;
            }
            if attempt() {
                return true;
            }
            if !give_way(word.load(Relaxed)) && !self.is_empty() {
                // Enough threads run already.
                break;
            }
        }
        false
    }

    /// Joins the queue, runs `take` on its node as the head, and makes way.
    ///
    /// Behind others it first runs `await_turn`, which waits for the node's grant. If that returns
    /// `false` the thread leaves the queue, unless the grant comes first.
    #[inline]
    pub(crate) fn pass_through<W: Wait>(
        &self,
        await_turn: impl FnOnce(&Node<P>) -> bool,
        take: impl FnOnce(Option<&Node<P>>) -> bool,
    ) -> Exit {
        let wait = |node: Option<&Node<P>>| {
            let (has_lock, next): (bool, Option<Sleeper>) = match node
                .map(|node| (node, self.reach_head::<W>(node, await_turn)))
            {
                Some((node, Place::Head)) => (take(Some(node)), self.make_way::<W>(node, EMPTY)),
                Some((_, Place::Left)) => (false, None),
                // Past four nested waits or the table's last row, there is no node.
                Some((_, Place::Outside)) | None => (take(None), None),
            };
            Exit { has_lock, next }
        };
        // SAFETY: `reach_head`, or else `make_way`, takes the node out of the queue.
        unsafe { table::with_node(wait) }
    }

    #[inline(always)]
    fn unlinked(&self) -> Unlinked {
        Unlinked::at(self.tail.address())
    }

    /// Joins the queue. Unless it is then the head, the node is out of it again.
    #[inline]
    fn reach_head<W: Wait>(
        &self,
        node: &Node<P>,
        await_turn: impl FnOnce(&Node<P>) -> bool,
    ) -> Place {
        let code: u16 = tail::code_of(node);
        node.prepare(self.unlinked());
        if W::SLEEPS {
            node.sleeper.store(Sleeper::own::<P>().to_bits(), Relaxed);
        }
        // Release pairs with our successor's Acquire here: it links after `prepare`.
        let previous: u16 = self.tail.swap(code, AcqRel);
        P::observe(Event::Queued);
        // SAFETY: we swapped it out of the tail, and table nodes are never freed.
        unsafe {
            let Some(predecessor) = tail::node_of::<P>(previous) else {
                return Place::Head;
            };
            if !node.link_behind::<W>(predecessor.as_ptr(), self.unlinked()) {
                // The queue is that of another copy of the crate, so we hand its tail back.
                if let Some(sleeper) = self.make_way::<W>(node, previous) {
                    sleeper.wake::<P>();
                }
                return Place::Outside;
            }
            let move_tail = |to: *mut Node<P>| self.move_tail::<W>(code, tail::code_of(to));
            if !await_turn(node) && W::MAY_LEAVE && node.leave::<W>(self.unlinked(), move_tail) {
                return Place::Left;
            }
        }
        if W::MAY_LEAVE {
            // Wins our node's line back now, to spare `make_way` a miss under the lock.
            node.previous.store(core::ptr::null_mut(), Relaxed);
        }
        Place::Head
    }

    /// Promotes the next waiter, or if there is none leaves `tail` as the tail. Returns that waiter if
    /// it sleeps.
    #[inline]
    fn make_way<W: Wait>(&self, node: &Node<P>, tail: u16) -> Option<Sleeper> {
        let retract_tail = || self.move_tail::<W>(tail::code_of(node), tail);
        // SAFETY: table nodes are never freed.
        let next: &Node<P> = unsafe { node.detach::<W>(self.unlinked(), retract_tail)?.as_ref() };
        let sleeper: Option<Sleeper> = W::SLEEPS.then(|| sleeper_of(next)).flatten();
        // SAFETY: as above.
        let wake: Wake = unsafe { Grant::give::<W>(&next.grant) };
        // A waiter that is on its way out of the queue sleeps on its grant.
        wake.send::<P>();
        sleeper.filter(|_| wake == Wake::EventCount)
    }

    #[inline]
    fn move_tail<W: Wait>(&self, from: u16, to: u16) -> bool {
        if W::MAY_LEAVE {
            // Release pairs with the Acquire of the swap in `reach_head`, or the one here.
            // Acquire pairs with the Release here of a successor that left: it is done with our node.
            self.tail
                .compare_exchange(from, to, AcqRel, Relaxed)
                .is_ok()
        } else {
            self.tail
                .compare_exchange(from, to, Relaxed, Relaxed)
                .is_ok()
        }
    }
}

/// The thread that waits with `node` in a sleeping lock's queue.
pub(crate) fn sleeper_of<P: Platform>(node: &Node<P>) -> Option<Sleeper> {
    Sleeper::from_bits(node.sleeper.load(Relaxed))
}

/// The node behind `node`, which may since have left the queue.
pub(crate) fn behind<P: Platform>(node: &Node<P>) -> Option<&Node<P>> {
    // SAFETY: a table node is only ever linked to another, and none is freed.
    node.peek_next().map(|next| unsafe { next.as_ref() })
}

/// Sleeps until `node` is the head, or `has_other_way_in`. Returns whether it is the head.
pub(crate) fn sleep_until_head<P: Platform>(
    node: &Node<P>,
    deadline: Deadline<P>,
    has_other_way_in: impl Fn() -> bool,
) -> bool {
    let is_head = || node.grant.check().is_some();
    if node.grant.sleep_elsewhere() {
        (Sleeper::own::<P>().event_count::<P>())
            .sleep_until(deadline, || is_head() || has_other_way_in());
    }
    is_head()
}
