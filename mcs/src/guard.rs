//! The guard form: nodes come from the thread's cache and ride in the guard as a pointer.

use core::ptr::NonNull;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use raw_lock::internal::{Deadline, Node, aside, heap, table};
use raw_lock::lock_api::{RawMutex, RawMutexFair, RawMutexTimed};
use raw_lock::{Fairness, Moment, Park, Platform, RawLock, Wait};

use crate::McsLock;
use crate::entry::Entry;

/// Proof that an [`McsLock`] is held. It stays on its thread.
pub struct Token<P>(NonNull<Node<P>>);

// SAFETY: a shared token allows nothing.
unsafe impl<P> Sync for Token<P> {}

impl<W: Wait, P: Platform> McsLock<W, P> {
    #[inline]
    fn lock_by(&self, deadline: Deadline<P>) -> Option<Token<P>> {
        if W::SLEEPS {
            aside::stand_aside::<P>(self, deadline);
        }
        // SAFETY: a heap node of our own, which the token keeps in place.
        with_heap_node(|node| unsafe { self.acquire(node, deadline) })
    }
}

#[inline]
fn with_heap_node<P: Platform>(acquire: impl FnOnce(Entry<'_, P>) -> bool) -> Option<Token<P>> {
    let node: NonNull<Node<P>> = heap::take();
    // SAFETY: the node is ours, and is in no queue after a failed attempt.
    unsafe {
        if acquire(Entry::on_heap(node)) {
            return Some(Token(node));
        }
        heap::give(node);
    }
    None
}

// SAFETY: only the first node in the queue holds the lock, and each way of passing it on is a
// Release that the next holder acquires. Nodes do not point at the lock, so it may move.
unsafe impl<W: Wait, P: Platform> RawMutex for McsLock<W, P> {
    const INIT: Self = Self::new();

    type Guard = Token<P>;

    #[inline]
    fn lock(&self) -> Token<P> {
        // SAFETY: a wait without a deadline does not fail.
        unsafe { self.lock_by(None).unwrap_unchecked() }
    }

    #[inline]
    fn try_lock(&self) -> Option<Token<P>> {
        if self.is_locked() {
            return None;
        }
        // SAFETY: a heap node of our own, which the token keeps in place.
        with_heap_node(|node| unsafe { self.try_acquire(node) })
    }

    #[inline]
    unsafe fn unlock(&self, Token(node): Token<P>) {
        // SAFETY: the token's node holds the lock, and is out of the queue once released.
        unsafe {
            self.release(Entry::on_heap(node));
            heap::give(node);
        }
    }

    #[inline]
    fn is_locked(&self) -> bool {
        !self.tail.load(Relaxed).is_null()
    }
}

// SAFETY: every unlock is fair.
unsafe impl<W: Wait, P: Platform> RawMutexFair for McsLock<W, P> {
    #[inline]
    unsafe fn unlock_fair(&self, token: Token<P>) {
        // SAFETY: the caller's promise.
        unsafe { self.unlock(token) };
    }
}

// SAFETY: a waiter either takes its grant or leaves the queue without it.
unsafe impl<P: Platform> RawMutexTimed for McsLock<Park, P> {
    type Duration = Duration;
    type Instant = P::Instant;

    #[inline]
    fn try_lock_for(&self, timeout: Duration) -> Option<Token<P>> {
        self.try_lock()
            .or_else(|| self.lock_by(P::now().after(timeout)))
    }

    #[inline]
    fn try_lock_until(&self, deadline: P::Instant) -> Option<Token<P>> {
        self.lock_by(Some(deadline))
    }
}

impl<W: Wait, P: Platform> RawLock for McsLock<W, P> {
    const NAME: &'static str = if W::SLEEPS { "mcs-park" } else { "mcs" };
    const FAIRNESS: Fairness = Fairness::Fifo;

    /// Sees a waiter after its first 32 reads, and reads a line for each thread that has waited.
    fn is_contended(&self) -> bool {
        self.is_locked() && table::is_awaited::<P>(self.address())
    }

    fn label_fields(&self) {
        self.tail.label("tail");
    }
}
