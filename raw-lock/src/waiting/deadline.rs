//! How long a wait may last.

use core::time::Duration;

use crate::seam::{Atomic, Event, Moment, Platform, Wait};

/// When a wait gives up; `None` waits for ever.
pub type Deadline<P> = Option<<P as Platform>::Instant>;

/// How long a caller waits; `None` for not at all.
pub type Patience<P> = Option<Deadline<P>>;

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
pub fn within<P: Platform>(duration: Duration, deadline: Deadline<P>) -> Deadline<P> {
    P::now().after(duration).into_iter().chain(deadline).min()
}

/// Sleeps until `deadline`, or for `duration` if that is sooner.
pub(super) fn nap<P: Platform>(duration: Duration, deadline: Deadline<P>) {
    on_unused_word::<P>(|word| word.sleep(0, within::<P>(duration, deadline)));
}

pub(super) fn on_unused_word<P: Platform>(wait: impl FnOnce(&Atomic<u32, P>)) {
    let word: Atomic<u32, P> = Atomic::new(0);
    wait(&word);
    P::observe(Event::Gone {
        address: word.address(),
        size: size_of::<u32>(),
    });
}
