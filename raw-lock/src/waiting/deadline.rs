//! How long a wait may last.

use core::time::Duration;

use crate::seam::{Atomic, Event, Limit, Moment, Pace, Platform, Spin, Wait};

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
pub(super) fn within<P: Platform>(duration: Duration, deadline: Deadline<P>) -> Deadline<P> {
    P::now().after(duration).into_iter().chain(deadline).min()
}

pub(super) fn nap<P: Platform>(duration: Duration, deadline: Deadline<P>) {
    let unwoken: Atomic<u32, P> = Atomic::new(0);
    unwoken.sleep(0, within::<P>(duration, deadline));
    P::observe(Event::Gone {
        address: unwoken.address(),
        size: size_of::<u32>(),
    });
}
