//! Every tuned number of the sleeping locks, with its reason.
//!
//! No wait yields. Beside a busy thread a yield costs a whole time slice, whereas a sleeper is
//! owed the processor when it wakes.

use core::time::Duration;

use crate::seam::{Limit, Pace, Spin, Wait};

/// A hand-off or two between running threads. It is counted in reads, to spare the clock.
pub const BRIEF_READS: u32 = 32;

/// The pauses of a first back-off, which last about a line transfer.
pub const BACKOFF: u32 = 4;

/// A sleep and its wake-up, which is all that a spin can save.
pub const SPIN: Duration = Duration::from_micros(20);

/// The longest that one step holds a thread back for the others' sake. It is long beside a wake-up,
/// so that it is seldom paid for, and short beside a time slice.
pub const PATIENCE: Duration = Duration::from_millis(1);

/// How often a thread tries before it takes a place in the queue. Each try is about an even chance,
/// so a thread that uses them up has too many rivals.
pub const TRIES: u32 = 4;

/// The overtakes that a thread counts in its own memory between two writes to the lock.
pub const BATCH: u32 = 64;

/// The acquisitions by an asymmetric mutex's preferred thread that save what one handshake costs.
pub const STREAK: u32 = 4096;

/// The handshakes that a preferred thread can pay for in advance, to outlast a burst of visits.
pub const GRACE: u32 = 8;

// The rest follow from those.

/// How often a back-off doubles, and how often a thread stands aside in a row.
pub const ROUNDS: u32 = 2 * TRIES;

/// Spinning for [`BRIEF_READS`].
pub const BRIEFLY: Pace = Spin::PACE.until(Limit::Reads(BRIEF_READS));

/// Spinning for one hand-off, which is what a pending waiter needs to take a free lock.
pub const HAND_OVER: Pace = Spin::PACE.until(Limit::Reads(BRIEF_READS / 2));

/// A rival's brief spin. Its pauses double, so fewer reads fill the time.
pub const BACKING_OFF: Pace =
    Pace::pausing(2 * BACKOFF, BACKOFF << (ROUNDS - 1)).until(Limit::Reads(TRIES));

/// A thread whose spins all fail still tries one in this many.
pub const RAREST_SPIN: usize = 1 << ROUNDS;

/// How long a FIFO waiter whose spins succeed leaves the tail unwatched. A look takes that line
/// from the holder, so this outlasts a turn for each thread of a large machine.
pub const UNWATCHED: Duration = SPIN.checked_mul(TRIES).unwrap();

/// When others claim the lock for the queue's head, which then has half its patience left for
/// getting a processor.
pub const OVERDUE: Duration = PATIENCE.checked_div(2).unwrap();

/// A sleeper's one timer. It outlasts a scheduler tick, and so sets no hardware timer, which in a
/// virtual machine costs more than the sleep.
pub const RECHECK: Duration = PATIENCE.checked_mul(ROUNDS).unwrap();

/// How many [`SPIN`]s a new head leaves a busy lock alone: one for its own sleep, and one for that
/// of the thread that it displaces.
pub const HEAD_BACKOFFS: u32 = 2;

/// The reads that bias an asymmetric reader-writer lock. A write also pays for a look at every seat.
pub const READ_STREAK: u32 = 4 * STREAK;
