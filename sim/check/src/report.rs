//! What a search returns.

use std::fmt;

use serde::Serialize;

/// What the schedules of a search that passed went through.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Coverage {
    /// Schedules run.
    pub schedules: u64,
    /// Points at which a thread could be preempted.
    pub steps: u64,
    /// Calls that got the lock.
    pub acquisitions: u64,
    /// Those of them that had a place in line, and whose order was checked.
    pub ordered_waits: u64,
    /// Timed calls that gave up.
    pub timeouts: u64,
    /// Times that a thread fell asleep.
    pub sleeps: u64,
    /// Heavy fences.
    pub handshakes: u64,
    /// Reads that missed a store in another thread's buffer.
    pub stale_reads: u64,
    /// The most times that one head of a barging lock's queue was passed.
    pub most_overtakes: u64,
    /// Times that an asymmetric lock moved its preference without being asked to.
    pub preference_moves: u64,
    /// Waits on a `Condvar` that a notification ended.
    pub notifications: u64,
    /// Closures that a combining lock ran on another thread than their caller.
    pub combined: u64,
}

impl Coverage {
    pub(super) fn plus(mut self, other: Self) -> Self {
        self.schedules += other.schedules;
        self.steps += other.steps;
        self.acquisitions += other.acquisitions;
        self.ordered_waits += other.ordered_waits;
        self.timeouts += other.timeouts;
        self.sleeps += other.sleeps;
        self.handshakes += other.handshakes;
        self.stale_reads += other.stale_reads;
        self.most_overtakes = self.most_overtakes.max(other.most_overtakes);
        self.preference_moves += other.preference_moves;
        self.notifications += other.notifications;
        self.combined += other.combined;
        self
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "{} schedules passed, with {} acquisitions; the order of {} was checked",
            self.schedules, self.acquisitions, self.ordered_waits
        )
    }
}

/// A kind of broken promise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Fault {
    /// Two threads held the lock at once.
    Exclusion,
    /// Every thread left polls a word that nothing will change.
    Deadlock,
    /// Threads keep running under a fair schedule, but no call returns.
    Livelock,
    /// A thread sleeps, and nothing but a timer could wake it.
    LostWakeUp,
    /// A waiter with a place in line was served after a call that started later.
    Order,
    /// The head of the queue was passed more often than the lock allows.
    StealingBound,
    /// A thread used a node or a lock that had been freed or had gone out of scope.
    UseAfterFree,
    /// A timed call gave up early, or `try_lock` failed on an idle lock.
    GaveUp,
    /// The lock's code panicked.
    Panic,
}

impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Exclusion => "mutual exclusion is broken",
            Self::Deadlock => "deadlock",
            Self::Livelock => "livelock",
            Self::LostWakeUp => "a wake-up is lost",
            Self::Order => "FIFO order is broken",
            Self::StealingBound => "the bound on barging is broken",
            Self::UseAfterFree => "use after free",
            Self::GaveUp => "a call gave up wrongly",
            Self::Panic => "panic",
        })
    }
}

/// A schedule in which a lock broke a promise. It prints as a report with the whole timeline.
#[derive(Clone, PartialEq, Eq)]
pub struct Violation {
    pub(super) fault: Fault,
    pub(super) seed: u64,
    pub(super) report: String,
}

impl Violation {
    /// What went wrong.
    pub fn fault(&self) -> Fault {
        self.fault
    }

    /// The seed with which the same [`Check`](super::Check) starts at this schedule.
    pub fn seed(&self) -> u64 {
        self.seed
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.report)
    }
}

/// The same report, so that `unwrap` shows it.
impl fmt::Debug for Violation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

/// Why a search did not pass.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CheckError {
    /// The lock is faulty.
    #[error("{0}")]
    Violation(Box<Violation>),
    /// The number of threads or schedules is out of range. The text says what is allowed.
    #[error("{0}")]
    Invalid(String),
    /// The lock failed with this seed, but not in the same way when the schedule was run again.
    #[error(
        "seed {0} failed, but not when it was run again: the lock depends on something outside \
         its platform, such as a static, a clock or an address"
    )]
    Unrepeatable(u64),
    /// The host has no memory for a thread's stack.
    #[error("cannot map a simulated thread's stack: {0}")]
    Host(#[from] std::io::Error),
}
