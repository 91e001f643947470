//! How long a wait may last.

use core::time::Duration;

use crate::seam::{Atomic, Event, Moment, Platform};

/// When a wait gives up; `None` waits for ever.
pub type Deadline<P> = Option<<P as Platform>::Instant>;

/// How long a caller waits; `None` for not at all.
pub type Patience<P> = Option<Deadline<P>>;

#[inline]
pub fn expired<P: Platform>(deadline: Deadline<P>) -> bool {
    deadline.is_some_and(|deadline| P::now() >= deadline)
}

/// The sooner of `deadline` and `duration` from now.
pub(super) fn within<P: Platform>(duration: Duration, deadline: Deadline<P>) -> Deadline<P> {
    P::now().after(duration).into_iter().chain(deadline).min()
}

/// It times the limits that a lock sets itself. With no clock, each is reached at once.
pub struct Timer<P: Platform>(Option<P::Instant>);

impl<P: Platform> Timer<P> {
    #[inline]
    pub fn start() -> Self {
        Self(P::HAS_CLOCK.then(P::now))
    }

    #[inline]
    pub fn has_run_for(&self, duration: Duration) -> bool {
        (self.0).is_none_or(|start| expired::<P>(start.after(duration)))
    }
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
