//! The waiting policy of every sleeping lock: each of its constants, and when a thread spins.
//!
//! No wait yields. Beside a busy thread a yield costs a whole time slice, whereas a sleeper is
//! owed the processor when it wakes.

use core::time::Duration;

use super::deadline::{Deadline, expired};
use crate::seam::state::Habit;
use crate::seam::{Limit, Pace, Platform, Spin, Wait};
use crate::thread::{Scratch, local};

/// A hand-off or two between running threads. It is counted in reads, to spare the clock.
pub const GLANCE: Pace = Spin::PACE.until(Limit::Reads(32));

/// The pauses between the looks of a thread that has rivals. Each look takes the lock's line from
/// its holder, so they are several transfers apart.
pub const SPARSE: u32 = 64;

/// A sleep and its wake-up, which is all that a spin can save.
pub const SPIN: Duration = Duration::from_micros(20);

/// The longest that one step holds a thread back for the others' sake. It is long beside a wake-up,
/// so that it is seldom paid for, and short beside a time slice.
pub const PATIENCE: Duration = Duration::from_millis(1);

/// How often a thread is held back before it takes a place in the queue. Each try is about an even
/// chance, so few calls use them up.
pub const TRIES: u32 = 8;

/// A nap that outlasts a scheduler tick sets no hardware timer, which in a virtual machine costs
/// more than the sleep.
pub const FIRST_NAP: Duration = Duration::from_millis(5);

/// A lock's naps double up to this, and a `Condvar`'s start from it. It is too seldom to keep a
/// processor from idling.
pub const LONGEST_NAP: Duration = Duration::from_secs(1);

/// A cost that is one part in this many is not worth avoiding.
pub const NEGLIGIBLE: usize = 32;

/// How many waits a thread remembers a failure for. A futile [`SPIN`] this seldom costs a negligible
/// share of the sleeps between.
pub const MEMORY: usize = 255;

/// Spinning for as long as [`SPIN`].
pub const SPINNING: Pace = Spin::PACE.until(Limit::Time(SPIN));

/// What a thread may spin for.
#[derive(Clone, Copy)]
pub enum Occasion {
    Queue,
    Holder,
    Notification,
}

/// Runs `spin` if that has lately paid. Each failure in a row doubles the number of spins that are
/// skipped, so a thread that shares its processor with the one it waits for soon sleeps at once.
pub fn if_it_pays<P: Platform, T>(
    occasion: Occasion,
    spin: impl FnOnce() -> Option<T>,
) -> Option<T> {
    let Habit { rest, resting } = &local::<P>().habits[occasion as usize];
    if let Some(left) = resting.get().checked_sub(1) {
        resting.set(left);
        return None;
    }
    let result: Option<T> = spin();
    match result {
        Some(_) => rest.set(rest.get() / 2),
        None => {
            rest.set((2 * rest.get() + 1).min(MEMORY));
            resting.set(rest.get());
        }
    }
    result
}

/// Repeats `spin` for as long as the queue's `tail` keeps changing, up to [`PATIENCE`]. A long queue
/// of running threads takes longer than any fixed spin, and one sleeper would stall it.
pub fn while_it_moves<P: Platform, T>(
    tail: impl Fn() -> usize,
    deadline: Deadline<P>,
    spin: impl Fn(Pace) -> Option<T>,
) -> Option<T> {
    // It takes two of these to see that the tail stands still.
    const STRETCH: Duration = SPIN.checked_div(2).unwrap();
    const MOST: usize = (PATIENCE.as_nanos() / STRETCH.as_nanos()) as usize;
    // A look at the tail takes the line from the holder, so it is only for unusually long waits.
    let usual: &Scratch = &local::<P>().usual_stretches;
    let unwatched: usize = usual.get();
    usual.set(0);
    let mut seen: Option<usize> = None;
    for stretch in 0..MOST {
        if let Some(result) = spin(Spin::PACE.until(Limit::Time(STRETCH))) {
            usual.set(2 * stretch);
            return Some(result);
        }
        if expired::<P>(deadline) || (stretch >= unwatched && seen.replace(tail()) == seen) {
            break;
        }
    }
    None
}
