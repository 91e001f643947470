//! The guard form: nodes come from the thread's cache and ride in the guard as a pointer.

use core::marker::PhantomData;
use core::ptr::{self, NonNull, null_mut};
use core::sync::atomic::Ordering::Relaxed;

use raw_lock::lock_api::RawMutex;
use raw_lock::nodes::{Node, heap, table};
use raw_lock::waiting::{Deadline, convoy, put_off};
use raw_lock::watch::{self, Access, Want};
use raw_lock::{Atomic, Fairness, Platform, RawLock, Wait};

use crate::McsLock;
use crate::entry::{Entry, heap_node_named};

/// Proof that an [`McsLock`] is held. It stays on its thread.
pub struct Token<P>(NonNull<Node<P>>);

// SAFETY: a shared token allows nothing.
unsafe impl<P> Sync for Token<P> {}

impl<W: Wait, P: Platform> McsLock<W, P> {
    #[inline]
    pub(crate) fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }

    #[inline]
    fn lock_by(&self, deadline: Deadline<P>) -> Option<Token<P>> {
        if W::SLEEPS {
            convoy::stand_aside::<P>(self, deadline);
        }
        // SAFETY: a heap node of our own, which the token keeps in place.
        self.with_heap_node(|node| unsafe { self.acquire(node, deadline) })
    }

    #[inline]
    fn with_heap_node(&self, acquire: impl FnOnce(Entry<'_, P>) -> bool) -> Option<Token<P>> {
        let node: NonNull<Node<P>> = heap::take();
        // SAFETY: the node is ours, and is in no queue after a failed attempt.
        unsafe {
            if !acquire(Entry::on_heap(node)) {
                heap::give(node);
                return None;
            }
        }
        if W::SLEEPS {
            convoy::begin_turn::<P>(node.addr().get());
        }
        Some(Token(node))
    }
}

// SAFETY: only the first node in the queue holds the lock, and each way of passing it on is a
// Release that the next holder acquires. Nodes do not point at the lock, so it may move.
unsafe impl<W: Wait, P: Platform> RawMutex for McsLock<W, P> {
    const INIT: Self = Self {
        tail: Atomic::new(null_mut()),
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

    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn try_lock(&self) -> Option<Token<P>> {
        if self.is_locked() {
            return None;
        }
        let want: Want<P> = watch::want(self, Access::MUTEX.timed());
        // SAFETY: a heap node of our own, which the token keeps in place.
        want.got_if_some(self.with_heap_node(|node| unsafe { self.try_acquire(node) }))
    }

    #[inline]
    unsafe fn unlock(&self, Token(node): Token<P>) {
        watch::release::<P>(self, Access::MUTEX);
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

raw_lock::fair_and_timed!(McsLock);

impl<W: Wait, P: Platform> RawLock for McsLock<W, P> {
    const NAME: &'static str = if W::SLEEPS { "mcs-park" } else { "mcs" };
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
    }
}

impl<W, P: Platform> Drop for McsLock<W, P> {
    fn drop(&mut self) {
        if let Some(node) = heap_node_named(self.tail.load(Relaxed)) {
            put_off::note_forgotten_guard::<P>();
            // SAFETY: no one waits, so this is the node of a guard that will never be dropped. Its
            // token is useless without the lock.
            unsafe { heap::give_surplus(node) };
        }
    }
}
