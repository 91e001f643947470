//! A caller's place in the queue, and the answer that it waits for.

use std::mem::offset_of;
use std::ptr::{self, NonNull, null_mut};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::time::Duration;

use raw_lock::waiting::policy::BRIEFLY;
use raw_lock::waiting::{Grant, Outcome};
use raw_lock::{Atomic, Event, Park, Platform};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Answer {
    /// The closure has run.
    Done,
    /// The closure has not run, and its thread is the next combiner.
    Combine,
}

/// The part of a request that is the same for every closure.
#[repr(C)]
pub(crate) struct Node<P> {
    /// The next request. While the combiner sleeps until there is one, it is the grant that wakes that.
    next: Atomic<*mut Self, P>,
    answer: Grant<P>,
    run: unsafe fn(NonNull<Self>),
}

impl<P: Platform> Node<P> {
    const FIELDS: &'static [(usize, &'static str)] = &[
        (offset_of!(Self, next), "next"),
        (offset_of!(Self, answer), "answer"),
    ];

    /// `run` runs the closure that belongs to the node.
    pub(crate) fn new(run: unsafe fn(NonNull<Self>)) -> Self {
        Self {
            next: Atomic::new(null_mut()),
            answer: Grant::new(),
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
        // SAFETY: it is our own.
        let answer: &Grant<P> = unsafe { &self.0.as_ref().answer };
        answer.arm();
        // Release pairs with the Acquires in `successor` and `await_link`. Acquire pairs with the Release there.
        // SAFETY: `last` is no longer the tail, so it gets no answer until this link is seen. A combiner
        // that has left its grant there waits for it.
        unsafe {
            let before: *mut Node<P> = (*last).next.swap(self.as_ptr(), AcqRel);
            if !before.is_null() {
                Grant::<P>::give::<Park>(before.cast()).send::<P>();
            }
        }
        // Each caller who is answered comes back to the tail, so it moves while the combiner runs.
        let tail = || tail.load(Relaxed).addr();
        match (answer.poll(BRIEFLY))
            .or_else(|| answer.spin_in_queue(tail, Duration::ZERO, None))
            .or_else(|| answer.sleep(None))
        {
            Some(Outcome::Granted) => Answer::Done,
            _ => Answer::Combine,
        }
    }

    /// The next request. If there is none, this one is no longer the tail.
    #[inline]
    pub(crate) unsafe fn successor(self, tail: &Atomic<*mut Node<P>, P>) -> Option<Self> {
        // SAFETY: the caller's promise.
        let next: &Atomic<*mut Node<P>, P> = unsafe { &self.0.as_ref().next };
        let empty_queue = || tail.compare_exchange(self.as_ptr(), null_mut(), Relaxed, Relaxed);
        // Acquire pairs with the Release in `wait_behind`.
        let mut successor: *mut Node<P> = next.load(Acquire);
        if successor.is_null() && empty_queue().is_err() {
            successor = Self::await_link(next);
        }
        NonNull::new(successor).map(Self)
    }

    /// A successor has swapped the tail, and is about to link itself. It may have lost its processor.
    fn await_link(next: &Atomic<*mut Node<P>, P>) -> *mut Node<P> {
        if next.poll(Relaxed, BRIEFLY, |next| !next.is_null()).is_err() {
            let linked: Grant<P> = Grant::new();
            linked.arm();
            let mark: *mut Node<P> = ptr::from_ref(&linked).cast_mut().cast();
            // Release pairs with the Acquire in `wait_behind`: its grant comes after our arming.
            if (next.compare_exchange(null_mut(), mark, Release, Relaxed)).is_ok() {
                linked.sleep(None);
            }
            P::observe(Event::Gone {
                address: ptr::from_ref(&linked).addr(),
                size: size_of::<Grant<P>>(),
            });
        }
        // Acquire pairs with the Release in `wait_behind`.
        next.load(Acquire)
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
        unsafe { self.0.as_ref() }.answer.is_asleep()
    }

    #[inline]
    pub(crate) unsafe fn answer(self, answer: Answer) {
        // SAFETY: it is there until its grant.
        unsafe {
            let grant: *const Grant<P> = &raw const (*self.as_ptr()).answer;
            match answer {
                Answer::Done => Grant::give::<Park>(grant),
                Answer::Combine => Grant::abandon::<Park>(grant),
            }
            .send::<P>();
        }
    }
}
