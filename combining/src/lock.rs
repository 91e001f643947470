//! The DSM-Synch algorithm (Fatourou and Kallimanis, 2012): an MCS queue of requests, whose head is
//! the *combiner*. It runs each request in turn, and at its limit makes the next one's thread the
//! combiner.
//!
//! ```text
//! combiner ──next──► request ──next──► request ◄── tail
//!    │ holds
//!    ▼
//!  inner ◄── guards, and closures that find it free
//! ```
//!
//! Exclusion rests on `inner` alone. The paper has no such mutex, and so no guard or timeout.

use std::mem::MaybeUninit;
use std::ptr::null_mut;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

use crossbeam_utils::CachePadded;
use raw_lock::lock_api::RawMutex;
use raw_lock::thread::for_others;
use raw_lock::watch::{self, Access, Want};
use raw_lock::{Atomic, Platform};

use crate::frame::submit;
use crate::held::{Held, Inner};
use crate::limit::Limit;
use crate::request::{Answer, Node, Request};

/// Keeps two words off each other's lines. Alignment would keep the data off `inner`'s line too.
type Padding = MaybeUninit<[AtomicU8; align_of::<CachePadded<u8>>() - size_of::<usize>()]>;

/// The raw combining lock, on platform `P`.
#[repr(C)]
pub struct CombiningLock<P: Platform> {
    /// The last request, or null when none waits.
    pub(crate) tail: Atomic<*mut Node<P>, P>,
    after_tail: Padding,
    /// 1 while a combiner serves others. It spares newcomers a look at `inner`, which would take the
    /// data's line from the combiner. It is only a hint.
    pub(crate) serving: Atomic<usize, P>,
    after_serving: Padding,
    pub(crate) inner: Inner<P>,
}

impl<P: Platform> CombiningLock<P> {
    pub(crate) const fn new() -> Self {
        Self {
            tail: Atomic::new(null_mut()),
            after_tail: MaybeUninit::uninit(),
            serving: Atomic::new(0),
            after_serving: MaybeUninit::uninit(),
            inner: Inner::INIT,
        }
    }

    /// Runs `section` under the lock, on this thread or another.
    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub(crate) fn run<R: Send>(&self, section: impl FnOnce() -> R + Send) -> R {
        let want: Want<P> = watch::want(&self.inner, Access::MUTEX);
        if self.serving.load(Relaxed) == 0
            && let Some(_held) = Held::try_once(&self.inner)
        {
            return section();
        }
        // SAFETY: `enqueue` does what `submit` asks.
        unsafe { submit(want.served_by(section), |own| self.enqueue(own)) }
    }

    /// Returns once `own` has run, and is out of the queue.
    ///
    /// # Safety
    ///
    /// The request is the caller's, and new.
    #[inline(never)]
    unsafe fn enqueue(&self, own: Request<P>) {
        // Release pairs with our successor's Acquire here: it links after we have cleared the link.
        let last: *mut Node<P> = self.tail.swap(own.as_ptr(), AcqRel);
        // SAFETY: we have just swapped `last` out of the tail. If there is none, or on that answer,
        // we are the head.
        unsafe {
            if last.is_null() || own.wait_behind(last, &self.tail) == Answer::Combine {
                self.combine(own);
            }
        }
    }

    /// # Safety
    ///
    /// `own` is the queue's head, so every request in the queue stays until we answer it.
    unsafe fn combine(&self, own: Request<P>) {
        let held: Held<'_, P> = Held::wait(&self.inner);
        // SAFETY: we hold the lock while requests run, run each once, and touch none after its answer.
        unsafe {
            let mut next: Option<Request<P>> = own.successor(&self.tail);
            if next.is_none() {
                // A lone waiter has left the queue: for two threads, combining costs more than it saves.
                return own.run();
            }
            let mut limit: Limit<P> = Limit::start();
            self.serving.store(1, Relaxed);
            own.run();
            for_others::<P>(|| {
                while let Some(request) = next {
                    request.prefetch_successor();
                    if !limit.admits(request.is_asleep(), &self.inner) {
                        break;
                    }
                    next = request.successor(&self.tail);
                    request.run();
                    request.answer(Answer::Done);
                }
            });
            self.serving.store(0, Relaxed);
            drop(held);
            if let Some(next) = next {
                next.answer(Answer::Combine);
            }
        }
    }
}
