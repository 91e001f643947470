//! The times and counts that the sleeping locks share, each with its reason.
//!
//! No wait yields. Beside a busy thread a yield costs a whole time slice, whereas a sleeper is
//! owed the processor when it wakes.

use core::time::Duration;

use crate::seam::{Limit, Pace, Spin, Wait};

/// A hand-off or two between running threads. It is counted in reads, to spare the clock.
pub const BRIEFLY: Pace = Spin::PACE.until(Limit::Reads(32));

/// One hand-off, which is what a pending waiter needs to take a free lock.
pub const HAND_OVER: Pace = Spin::PACE.until(Limit::Reads(16));

/// A sleep and its wake-up, which is all that a spin can save.
pub const SPIN: Duration = Duration::from_micros(20);

/// The longest that one step holds a thread back for the others' sake. It is long beside a wake-up,
/// so that it is seldom paid for, and short beside a time slice.
pub const PATIENCE: Duration = Duration::from_millis(1);

/// The pauses of a thread that has just found the lock held, before it looks again. Most holds end
/// sooner, and a look would take the line from the holder.
pub const FIRST_BACKOFF: u32 = 4;

/// The pauses after a lost race. The winner then gets many turns for one move of the line.
pub const BACKOFF: u32 = 32;

/// The looks of one of several rivals. Longer pauses would leave a polled lock idle.
pub const BACKING_OFF: Pace = Pace::pausing(8, BACKOFF).until(Limit::Reads(4));

/// The races that a thread may lose before it queues, if no one else has.
pub const RACES: u32 = 4;

/// A new head leaves a busy lock alone for this long, up to [`HEAD_BACKOFFS`] times. Each change of head
/// costs a wake-up, which this shares among many turns.
pub const HEAD_BACKOFF: Duration = Duration::from_micros(20);
pub const HEAD_BACKOFFS: u32 = 2;

/// How long a queue stands still before those who pass it give way. It is several wake-ups.
pub const STALL: Duration = Duration::from_micros(500);

/// Reading the clock costs several turns at a busy lock.
pub const PASSES_PER_CLOCK_READ: usize = 16;

/// A FIFO waiter whose spins all fail still tries one in this many.
pub const RAREST_SPIN: usize = 256;

/// How long a FIFO waiter whose spins succeed leaves the tail unwatched. A look takes that line
/// from the holder, so this outlasts a turn for each thread of a large machine.
pub const UNWATCHED: Duration = Duration::from_micros(80);

/// How many convoys in a row a thread stands aside for.
pub const MOST_CONVOYS: u32 = 8;

/// The acquisitions by an asymmetric mutex's preferred thread that save what one handshake costs.
pub const STREAK: u32 = 4096;

/// The handshakes that a preferred thread can pay for in advance, to outlast a burst of visits.
pub const GRACE: u32 = 8;

/// The reads that bias an asymmetric reader-writer lock. Ending a bias costs a handshake, and a look
/// at every seat.
pub const READ_STREAK: u32 = 4 * STREAK;
