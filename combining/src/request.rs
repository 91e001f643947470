//! A caller's request: its closure and its place in the queue, on its own stack.

use std::cell::UnsafeCell;
use std::mem::{ManuallyDrop, offset_of};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::{NonNull, null_mut};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::thread;
use std::time::Duration;

use crossbeam_utils::CachePadded;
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
pub(crate) struct Node<P> {
    next: Atomic<*mut Self, P>,
    answer: Atomic<u8, P>,
    /// 1 once its thread has stopped spinning. It is only a hint.
    asleep: Atomic<u8, P>,
    run: unsafe fn(NonNull<Self>),
}

/// With a small closure and result, one line carries all that the combiner needs.
#[repr(C)]
struct Frame<P, F, R> {
    node: Node<P>,
    call: UnsafeCell<Call<F, R>>,
    own_line: [CachePadded<()>; 0],
}

/// The closure until it has run, and then what came of it.
union Call<F, R> {
    section: ManuallyDrop<F>,
    outcome: ManuallyDrop<thread::Result<R>>,
}

/// Makes a request of `section`, and returns its result or resumes its panic.
///
/// # Safety
///
/// When `serve` returns the request has run, and no other thread will touch it. It does not unwind.
#[cold]
#[inline(never)]
pub(crate) unsafe fn submit<P: Platform, F: FnOnce() -> R + Send, R: Send>(
    section: F,
    serve: impl FnOnce(Request<P>),
) -> R {
    let frame: Frame<P, F, R> = Frame {
        node: Node {
            next: Atomic::new(null_mut()),
            answer: Atomic::new(WAITING),
            asleep: Atomic::new(0),
            run: run_frame::<P, F, R>,
        },
        call: UnsafeCell::new(Call {
            section: ManuallyDrop::new(section),
        }),
        own_line: [],
    };
    let node: NonNull<Node<P>> = NonNull::from_ref(&frame).cast();
    P::observe(Event::Node {
        address: node.addr().get(),
        fields: &[
            (offset_of!(Node<P>, next), "next"),
            (offset_of!(Node<P>, answer), "answer"),
            (offset_of!(Node<P>, asleep), "asleep"),
        ],
    });
    // Through the seam, so that tools see the write that a successor's link must follow.
    frame.node.next.store(null_mut(), Relaxed);
    serve(Request(node));
    P::observe(Event::Gone {
        address: node.addr().get(),
        size: size_of::<Node<P>>(),
    });
    // SAFETY: the caller's promise. Running it left the outcome.
    let outcome: thread::Result<R> =
        unsafe { ManuallyDrop::take(&mut (*frame.call.get()).outcome) };
    outcome.unwrap_or_else(|panic| resume_unwind(panic))
}

/// # Safety
///
/// `node` begins a frame of this type, whose closure has not run and is ours to take.
unsafe fn run_frame<P, F: FnOnce() -> R, R>(node: NonNull<Node<P>>) {
    // SAFETY: the caller's promise.
    unsafe {
        let call: *mut Call<F, R> = node.cast::<Frame<P, F, R>>().as_ref().call.get();
        let section: F = ManuallyDrop::take(&mut (*call).section);
        // The caller resumes the panic, so no one sees broken state who would not have without us.
        (*call).outcome = ManuallyDrop::new(catch_unwind(AssertUnwindSafe(section)));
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

impl<P> PartialEq for Request<P> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<P: Platform> Request<P> {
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
        let successor: NonNull<Node<P>> = match linked() {
            Some(successor) => successor,
            None if empty_queue().is_ok() => return None,
            None => {
                // It has swapped the tail, and is about to link itself.
                let mut retry: Retry = Retry::default();
                loop {
                    match linked() {
                        Some(successor) => break successor,
                        None => retry.rest::<Park, P>(),
                    }
                }
            }
        };
        Some(Self(successor))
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

    /// Its successor must be known. A swap would wait for the line, so this is a plain store.
    #[inline]
    pub(crate) unsafe fn answer(self, answer: Answer) {
        // SAFETY: it is there until this store.
        let word: &Atomic<u8, P> = unsafe { &(*self.as_ptr()).answer };
        // Release pairs with the Acquire in `wait_behind`.
        sleepers::publish::<Park, _, _>(word, answer as u8, Release);
    }

    /// Answers every request from this one to `last`, all of which have run.
    pub(crate) unsafe fn finish_through(mut self, last: Self) {
        // SAFETY: the caller's promise. It came to `last` by these links.
        unsafe {
            while self != last {
                let next: *mut Node<P> = self.0.as_ref().next.load(Relaxed);
                self.answer(Answer::Done);
                self = Self(NonNull::new_unchecked(next));
            }
            last.answer(Answer::Done);
        }
    }
}
