//! A caller's place in the queue, and the answer that it waits for.

use std::mem::offset_of;
use std::ptr::{NonNull, null_mut};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use raw_lock::waiting::policy::BRIEFLY;
use raw_lock::waiting::{Retry, sleepers, spin};
use raw_lock::{Atomic, Event, Park, Platform};

/// In `Node::answer`, until there is one.
const WAITING: u8 = 0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Answer {
    /// The closure has run.
    Done = 1,
    /// The closure has not run, and its thread is the next combiner.
    Combine = 2,
}

/// The part of a request that is the same for every closure.
#[repr(C)]
pub(crate) struct Node<P> {
    next: Atomic<*mut Self, P>,
    answer: Atomic<u8, P>,
    /// 1 once its thread has stopped spinning. It is only a hint.
    asleep: Atomic<u8, P>,
    run: unsafe fn(NonNull<Self>),
}

impl<P: Platform> Node<P> {
    const FIELDS: &'static [(usize, &'static str)] = &[
        (offset_of!(Self, next), "next"),
        (offset_of!(Self, answer), "answer"),
        (offset_of!(Self, asleep), "asleep"),
    ];

    /// `run` runs the closure that belongs to the node.
    pub(crate) fn new(run: unsafe fn(NonNull<Self>)) -> Self {
        Self {
            next: Atomic::new(null_mut()),
            answer: Atomic::new(WAITING),
            asleep: Atomic::new(0),
            run,
        }
    }
}

/// A pointer to a request, which is gone as soon as it is answered.
///
/// The unsafe methods that state no condition are for the combiner, on a request in its queue that
/// it has not answered.
pub(crate) struct Request<P>(NonNull<Node<P>>);

impl<P> Copy for Request<P> {}

impl<P> Clone for Request<P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P: Platform> Request<P> {
    /// Lends `node` to `serve` as a request.
    ///
    /// # Safety
    ///
    /// The node is new, and the caller's.
    #[inline]
    pub(crate) unsafe fn lend(node: NonNull<Node<P>>, serve: impl FnOnce(Self)) {
        let address: usize = node.addr().get();
        P::observe(Event::Node {
            address,
            fields: Node::<P>::FIELDS,
        });
        // Again through the seam, so that tools see the write that a successor's link must follow.
        // SAFETY: the caller's promise.
        unsafe { node.as_ref() }.next.store(null_mut(), Relaxed);
        serve(Self(node));
        P::observe(Event::Gone {
            address,
            size: size_of::<Node<P>>(),
        });
    }

    pub(crate) fn as_ptr(self) -> *mut Node<P> {
        self.0.as_ptr()
    }

    /// Links the request, and waits for its answer.
    ///
    /// # Safety
    ///
    /// The request is the caller's own, and it has just swapped it into `tail` in place of `last`.
    pub(crate) unsafe fn wait_behind(
        self,
        last: *mut Node<P>,
        tail: &Atomic<*mut Node<P>, P>,
    ) -> Answer {
        // Release pairs with the Acquire in `successor`.
        // SAFETY: `last` is no longer the tail, so it gets no answer until this link is seen.
        let own: &Node<P> = unsafe {
            (*last).next.store(self.as_ptr(), Release);
            self.0.as_ref()
        };
        let is_answered = |answer: u8| answer != WAITING;
        let spin = |pace| own.answer.poll(Relaxed, pace, is_answered).ok();
        // Each caller who is answered comes back to the tail, so it moves while the combiner runs.
        let tail = || tail.load(Relaxed).addr();
        if spin(BRIEFLY)
            .or_else(|| spin::in_queue::<P, _>(tail, Duration::ZERO, None, spin))
            .is_none()
        {
            own.asleep.store(1, Relaxed);
            sleepers::sleep_until::<P>(own.answer.address(), None, || {
                is_answered(own.answer.load(Relaxed))
            });
        }
        // Acquire pairs with the Release in `answer`.
        match own.answer.load(Acquire) == Answer::Done as u8 {
            true => Answer::Done,
            false => Answer::Combine,
        }
    }

    /// The next request. If there is none, this one is no longer the tail.
    #[inline]
    pub(crate) unsafe fn successor(self, tail: &Atomic<*mut Node<P>, P>) -> Option<Self> {
        // SAFETY: the caller's promise.
        let next: &Atomic<*mut Node<P>, P> = unsafe { &self.0.as_ref().next };
        let empty_queue = || tail.compare_exchange(self.as_ptr(), null_mut(), Relaxed, Relaxed);
        // Acquire pairs with the Release in `wait_behind`.
        let linked = || NonNull::new(next.load(Acquire));
        let mut successor: Option<NonNull<Node<P>>> = linked();
        if successor.is_none() && empty_queue().is_err() {
            // A successor has swapped the tail, and is about to link itself.
            let mut retry: Retry = Retry::default();
            successor = linked();
            while successor.is_none() {
                retry.rest::<Park, P>();
                successor = linked();
            }
        }
        successor.map(Self)
    }

    /// Runs the closure, which must not have run. It catches any panic.
    #[inline]
    pub(crate) unsafe fn run(self) {
        // SAFETY: the caller's promise, and `run` is the function for this node's frame.
        unsafe { (self.0.as_ref().run)(self.0) };
    }

    /// Sends for the next request's line, which then travels while this one runs.
    #[inline]
    pub(crate) unsafe fn prefetch_successor(self) {
        // SAFETY: the caller's promise.
        if let Some(next) = NonNull::new(unsafe { self.0.as_ref() }.next.load(Relaxed)) {
            P::will_read(next.addr().get());
        }
    }

    #[inline]
    pub(crate) unsafe fn is_asleep(self) -> bool {
        // SAFETY: the caller's promise.
        unsafe { self.0.as_ref() }.asleep.load(Relaxed) != 0
    }

    /// A swap would wait for the line, so this is a plain store.
    #[inline]
    pub(crate) unsafe fn answer(self, answer: Answer) {
        // SAFETY: it is there until this store.
        let word: &Atomic<u8, P> = unsafe { &(*self.as_ptr()).answer };
        // Release pairs with the Acquire in `wait_behind`.
        sleepers::publish::<Park, _, _>(word, answer as u8, Release);
    }
}
