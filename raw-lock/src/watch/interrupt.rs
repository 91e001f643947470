//! Has a waiting thread make a call, for what only that thread can do, such as take its backtrace.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicUsize};
use core::time::Duration;
use std::boxed::Box;
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, Sender};

use crate::seam::{Native, Platform};

/// A thread that is just falling asleep misses a wake, so that is repeated, for five seconds in all.
const BETWEEN_WAKES: Duration = Duration::from_millis(10);
const WAKES: u32 = 500;

type Call = Box<dyn FnOnce() + Send>;

/// One thread's.
#[derive(Default)]
pub(super) struct Interrupt {
    /// The address of its latest sleep. A wake that is stale does no harm.
    sleeps_at: AtomicUsize,
    is_due: AtomicBool,
    call: Mutex<Option<Call>>,
}

impl Interrupt {
    /// Returns `None` if the thread does not answer.
    pub(super) fn request<T: Send + 'static>(&self, call: fn() -> T) -> Option<T> {
        let (sender, answer): (Sender<T>, Receiver<T>) = mpsc::channel();
        *self.call.try_lock().ok()? = Some(Box::new(move || _ = sender.send(call())));
        // Release pairs with the Acquire in `serve`, which then finds `call` unlocked.
        self.is_due.store(true, Release);
        (0..WAKES).find_map(|_| {
            Native::wake(self.sleeps_at.load(Relaxed));
            answer.recv_timeout(BETWEEN_WAKES).ok()
        })
    }

    pub(super) fn note_sleep(&self, address: usize) {
        self.sleeps_at.store(address, Relaxed);
    }

    /// A request is for the wait in which it was made.
    pub(super) fn cancel(&self) {
        self.is_due.store(false, Relaxed);
    }

    #[inline]
    pub(super) fn serve(&self) {
        // Acquire pairs with the Release in `request`.
        if self.is_due.load(Acquire) {
            self.cancel();
            let call: Option<Call> = self.call.try_lock().ok().and_then(|mut it| it.take());
            // A wait must not unwind.
            call.map(|call| std::panic::catch_unwind(core::panic::AssertUnwindSafe(call)));
        }
    }
}
