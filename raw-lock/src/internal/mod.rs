//! Parts shared by this workspace's lock crates. Not a public interface: it changes freely.

#![allow(missing_docs)]

mod aliases;
pub mod aside;
mod grant;
pub mod heap;
mod node;
pub mod reclaim;
pub mod sleepers;
pub mod table;
pub mod tenancy;

use core::num::NonZeroUsize;
use core::time::Duration;

pub use grant::{Grant, Outcome, Wake};
pub use node::Node;

#[cfg(feature = "std")]
pub use crate::native::HandlerWait;
#[cfg(all(feature = "std", glibc))]
pub use crate::native::loader::stay_loaded;

/// There is nothing to do where no key is set under glibc.
#[cfg(not(all(feature = "std", glibc)))]
pub extern "C" fn stay_loaded() {}

use crate::state::{Scratch, assign_thread_id, local};
use crate::{Atomic, Gap, Limit, Moment, Pace, Platform, Spin, Wait};

/// When a wait gives up; `None` waits for ever.
pub type Deadline<P> = Option<<P as Platform>::Instant>;

/// How long a caller waits; `None` for not at all.
pub type Patience<P> = Option<Deadline<P>>;

/// The spin before a sleep. It costs about as much as the sleep and wake that it may save.
pub const BRIEFLY: Pace = Spin::PACE.until(Limit::Time(Duration::from_micros(15)));

/// Refuses, at compile time, a lock that would panic for want of a clock in its first long wait.
pub const fn require_clock<W: Wait, P: Platform>() {
    assert!(
        !W::SLEEPS || P::HAS_CLOCK,
        "a sleeping lock needs a clock, and std has none on wasm32-unknown-unknown: \
         use a `SpinMutex`, or supply a `raw_lock::Platform` that has one"
    );
}

#[inline]
pub fn expired<P: Platform>(deadline: Deadline<P>) -> bool {
    deadline.is_some_and(|deadline| P::now() >= deadline)
}

/// The sooner of `deadline` and `duration` from now.
fn within<P: Platform>(duration: Duration, deadline: Deadline<P>) -> Deadline<P> {
    P::now().after(duration).into_iter().chain(deadline).min()
}

/// This thread's identity, never given to another.
#[inline]
pub fn thread_id<P: Platform>() -> NonZeroUsize {
    NonZeroUsize::new(local::<P>().id.get()).unwrap_or_else(assign_thread_id::<P>)
}

/// Whether `id`, which is not 0, is this thread's. Cheaper than [`thread_id`].
#[inline(always)]
pub fn is_this_thread<P: Platform>(id: usize) -> bool {
    local::<P>().id.get() == id
}

/// What a thread remembers between acquisitions. No value here can break exclusion.
pub struct Hints {
    /// The lock at which this thread last had to wake a waiter.
    woke_at: Scratch,
    /// When it last came out of a sleep, in `Platform::micros`.
    woken: Scratch,
    /// The word whose sleepers it is in the middle of waking, or 0.
    waking: Scratch,
    /// The lock whose queue this thread may pass, and how many more times.
    pub overtaking: Scratch,
    pub overtakes_left: Scratch,
    /// Stealing locks released since this thread last found one busy.
    pub run: Scratch,
}

impl Hints {
    pub(crate) const fn new() -> Self {
        Self {
            woke_at: Scratch::new(0),
            woken: Scratch::new(0),
            waking: Scratch::new(0),
            overtaking: Scratch::new(0),
            overtakes_left: Scratch::new(0),
            run: Scratch::new(0),
        }
    }

    #[inline(always)]
    pub fn of_this_thread<P: Platform>() -> &'static Self {
        &local::<P>().hints
    }
}

/// Paces a loop that waits for a step which no one will announce.
#[derive(Default)]
pub struct Retry(u32);

impl Retry {
    /// A yield does nothing for a thread of lower priority, so a sleeping lock naps in the end.
    const NAP_AFTER: u32 = 128;
    const NAP: Duration = Duration::from_micros(200);

    pub fn rest<W: Wait, P: Platform>(&mut self) {
        match W::PACE.gap(self.0) {
            _ if W::SLEEPS && self.0 >= Self::NAP_AFTER => nap::<P>(Self::NAP, None),
            Gap::Pause(count) => P::pause(count),
            Gap::Yield => P::yield_now(),
        }
        self.0 = self.0.saturating_add(1);
    }
}

fn nap<P: Platform>(duration: Duration, deadline: Deadline<P>) {
    let unwoken: Atomic<u32, P> = Atomic::new(0);
    unwoken.sleep(0, within::<P>(duration, deadline));
    P::observe(crate::Event::Gone {
        address: unwoken.address(),
        size: size_of::<u32>(),
    });
}

/// Ends the process with a message, with or without `std`.
#[cold]
pub fn abort(message: &str) -> ! {
    // A panic cannot leave an `extern "C"` function.
    extern "C" fn panic_in_place(message: &&str) -> ! {
        panic!("{message}");
    }
    panic_in_place(&message)
}

/// Aborts if dropped, which only unwinding does.
pub struct AbortOnUnwind;

impl AbortOnUnwind {
    #[inline]
    pub fn disarm(self) {
        core::mem::forget(self);
    }
}

impl Drop for AbortOnUnwind {
    fn drop(&mut self) {
        abort("raw-lock: a lock operation panicked while its thread was queued");
    }
}
