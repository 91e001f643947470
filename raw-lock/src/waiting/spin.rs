//! Spinning before a sleep.

use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use super::deadline::{Deadline, expired, on_unused_word};
use super::policy::{
    BACKING_OFF, BACKOFF, BRIEFLY, FIRST_BACKOFF, HEAD_BACKOFF, HEAD_BACKOFFS, PATIENCE,
    RAREST_SPIN, SPIN,
};
use crate::seam::{Atomic, Limit, Pace, Platform, Spin, Wait, Word};
use crate::thread::{Scratch, local};

/// Whether `done` accepted the word within [`SPIN`]. It is for a waiter whose turn is next.
#[inline]
#[track_caller]
pub fn until<T: Word, P: Platform>(word: &Atomic<T, P>, done: impl Fn(T) -> bool) -> bool {
    at_pace(word, BRIEFLY, done)
}

/// The same for one of several rivals, which has `lost` so many races. Each look takes the line from
/// the holder, so it pauses first, and the pauses between looks double.
#[inline]
#[track_caller]
pub fn backing_off<T: Word, P: Platform>(
    word: &Atomic<T, P>,
    lost: u32,
    done: impl Fn(T) -> bool,
) -> bool {
    P::pause(if lost == 0 { FIRST_BACKOFF } else { BACKOFF });
    at_pace(word, BACKING_OFF, done)
}

/// Most spins end within the `brief` part, which spares the clock.
#[inline]
#[track_caller]
fn at_pace<T: Word, P: Platform>(
    word: &Atomic<T, P>,
    brief: Pace,
    done: impl Fn(T) -> bool,
) -> bool {
    let at_length: Pace = brief.until(Limit::Time(SPIN));
    word.poll(Relaxed, brief, &done).is_ok() || word.poll(Relaxed, at_length, &done).is_ok()
}

/// A new head's back-off. While others take short turns at `word`, it touches nothing that is shared.
#[track_caller]
pub fn while_busy<T: Word, P: Platform>(word: &Atomic<T, P>) {
    let idle: Pace = Spin::PACE.until(Limit::Time(HEAD_BACKOFF));
    for _ in 0..HEAD_BACKOFFS {
        let seen: T = word.load(Relaxed);
        if word.poll(Relaxed, BRIEFLY, |now| now != seen).is_err() {
            return;
        }
        on_unused_word::<P>(|unused| _ = unused.poll(Relaxed, idle, |_| false));
    }
}

/// The spin of a waiter in a FIFO queue, whose tail `tail` reads. `spin` polls its own word. A
/// thread whose spins succeed leaves the tail alone for `unwatched`.
#[inline]
pub fn in_queue<P: Platform, T>(
    tail: impl Fn() -> usize,
    unwatched: Duration,
    deadline: Deadline<P>,
    spin: impl Fn(Pace) -> Option<T>,
) -> Option<T> {
    adaptive::<P, _>(|| while_queue_moves::<P, _>(tail, unwatched, deadline, spin))
}

/// Runs `spin` if that has lately paid. Each failure doubles the number of spins that are skipped,
/// so a thread whose holders are slow, or share its processor, soon sleeps at once.
fn adaptive<P: Platform, T>(spin: impl FnOnce() -> Option<T>) -> Option<T> {
    let misses: &Scratch = &local::<P>().spin_misses;
    let count: usize = misses.get() + 1;
    let result: Option<T> = count.is_power_of_two().then(spin).flatten();
    misses.set(match result {
        Some(_) => (count / 2).saturating_sub(1),
        None if count > RAREST_SPIN => RAREST_SPIN.max(count % (2 * RAREST_SPIN)),
        None => count,
    });
    result
}

/// Repeats `spin` for as long as the tail keeps changing, up to [`PATIENCE`]. A long queue of
/// running threads takes longer than any fixed spin, and one sleeper would stall it.
fn while_queue_moves<P: Platform, T>(
    tail: impl Fn() -> usize,
    unwatched: Duration,
    deadline: Deadline<P>,
    spin: impl Fn(Pace) -> Option<T>,
) -> Option<T> {
    // It takes two looks to see that the tail stands still.
    const HALF: Duration = SPIN.checked_div(2).unwrap();
    let unwatched: u128 = match local::<P>().spin_misses.get() {
        0 => unwatched.as_nanos() / HALF.as_nanos(),
        _ => 0,
    };
    let mut seen: Option<usize> = None;
    for half in 0..PATIENCE.as_nanos() / HALF.as_nanos() {
        let result: Option<T> = spin(Spin::PACE.until(Limit::Time(HALF)));
        if result.is_some()
            || expired::<P>(deadline)
            || (half >= unwatched && seen.replace(tail()) == seen)
        {
            return result;
        }
    }
    None
}
