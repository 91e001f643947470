//! The `lock_api` front.

use core::marker::PhantomData;
use core::ptr::{self, NonNull, null_mut};
use core::sync::atomic::Ordering::{Acquire, Relaxed};

use raw_lock::lock_api::RawMutex;
use raw_lock::nodes::{Node, heap, reclaim, table};
use raw_lock::waiting::{Deadline, Outcome, Patience, convoy, put_off};
use raw_lock::watch::{self, Access, Want};
use raw_lock::{Atomic, Fairness, Platform, RawLock, Wait};

use crate::patience::skip;
use crate::sentinel::Sentinel;
use crate::{ClhLock, Token};

impl<W: Wait, P: Platform> ClhLock<W, P> {
    #[inline]
    pub(crate) fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }

    #[inline]
    fn lock_by(&self, deadline: Deadline<P>) -> Option<Token<P>> {
        if W::SLEEPS {
            convoy::stand_aside::<P>(self, deadline);
        }
        self.begin_turn(Some(deadline))
    }

    #[inline]
    fn begin_turn(&self, patience: Patience<P>) -> Option<Token<P>> {
        let token: Token<P> = self.acquire(patience)?;
        if W::SLEEPS {
            convoy::begin_turn::<P>(token.open().0.addr().get());
        }
        Some(token)
    }

    /// The state of the last node, read from outside the queue. `None` means held or awaited.
    ///
    /// Only a hint: the node may be recycled under us, so nothing is granted on the strength of it.
    fn peek_at_tail(&self) -> Option<Outcome> {
        reclaim::pinned::<P, _>(|| {
            // Acquire pairs with the Release of the swap in `acquire`, or the one in `move_tail`.
            let tail: *mut Node<P> = self.tail.load(Acquire);
            let Some(node) = NonNull::new(tail) else {
                return Some(Outcome::Granted);
            };
            // SAFETY: it was in the queue after we pinned, so it is not freed.
            let outcome: Option<Outcome> = unsafe { node.as_ref() }.grant.check();
            outcome.filter(|_| self.tail.load(Relaxed) == tail)
        })
    }
}

// SAFETY: a thread holds the lock only after acquiring its predecessor's grant, and each node has
// one successor. Nodes do not point at the lock, so it may move.
unsafe impl<W: Wait, P: Platform> RawMutex for ClhLock<W, P> {
    const INIT: Self = Self {
        tail: Atomic::new(null_mut()),
        sentinel: Sentinel::new(),
        wait: PhantomData,
    };

    type Guard = Token<P>;

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn lock(&self) -> Token<P> {
        let want: Want<P> = watch::want(self, Access::MUTEX);
        // SAFETY: a wait without a deadline does not fail.
        want.got(unsafe { self.lock_by(None).unwrap_unchecked() })
    }

    /// Really joins the queue: a compare-exchange from the tail it saw would fall for a recycled one.
    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock(&self) -> Option<Token<P>> {
        self.peek_at_tail()?;
        watch::want::<P>(self, Access::MUTEX.timed()).got_if_some(self.begin_turn(None))
    }

    #[inline]
    unsafe fn unlock(&self, token: Token<P>) {
        watch::release::<P>(self, Access::MUTEX);
        // SAFETY: the caller's promise.
        unsafe { self.release(token) };
    }

    fn is_locked(&self) -> bool {
        match self.peek_at_tail() {
            None => true,
            Some(Outcome::Granted) => false,
            // Only a member of the queue may look past an abandoned node.
            Some(Outcome::Abandoned) => {
                // SAFETY: the token is this lock's.
                self.acquire(None)
                    .map(|token| unsafe { self.release(token) })
                    .is_none()
            }
        }
    }
}

raw_lock::fair_and_timed!(ClhLock);

impl<W: Wait, P: Platform> RawLock for ClhLock<W, P> {
    const NAME: &'static str = if W::SLEEPS { "clh-park" } else { "clh" };
    const FAIRNESS: Fairness = Fairness::Fifo;

    /// Sees a waiter after its first 32 reads, and reads a line for each thread that has waited.
    fn is_contended(&self) -> bool {
        (W::SLEEPS && put_off::is_owed(&self.tail))
            || (self.is_locked() && table::is_awaited::<P>(self.address()))
    }

    fn notify_at_unlock(&self, event_count: usize) -> bool {
        W::SLEEPS && put_off::notify_at_unlock(&self.tail, event_count)
    }

    fn label_fields(&self) {
        self.tail.label("tail");
        self.sentinel.label();
    }
}

impl<W, P: Platform> Drop for ClhLock<W, P> {
    fn drop(&mut self) {
        let Some(mut node) = NonNull::new(self.tail.load(Relaxed)) else {
            return;
        };
        // SAFETY: no one waits, so what is left of the queue is ours. A forgotten guard's token
        // is useless without the lock.
        unsafe {
            while node.as_ref().grant.peek() == Some(Outcome::Abandoned) {
                node = skip(node);
            }
            if node.as_ref().grant.peek().is_none() {
                put_off::note_forgotten_guard::<P>();
            }
            heap::give_surplus(node);
        }
    }
}
