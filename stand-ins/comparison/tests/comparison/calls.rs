//! What a script is made of.

pub const THREADS: usize = 6;

/// A way to take a lock. A mutex has only `Write`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    Read,
    /// `read_recursive` of 0.12.
    Reread,
    Upgradable,
    Write,
}

/// How long a call waits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Limit {
    Try,
    /// A timeout of zero.
    Zero,
    /// Until the script's next [`Step::Expire`]. One call at a time has this limit.
    Expiry,
    /// A timeout that is never reached.
    Hour,
    Forever,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Call {
    Take(Mode, Limit),
    Upgrade(Limit),
    /// The closure lasts until the thread's next call, which is `DowngradeToUpgradable`.
    WithUpgraded,
    Downgrade,
    DowngradeToUpgradable,
    Bump,
    Unlock,
    UnlockFair,
}

impl Call {
    pub fn expires(self) -> bool {
        matches!(
            self,
            Self::Take(_, Limit::Expiry) | Self::Upgrade(Limit::Expiry)
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    By(usize, Call),
    Expire,
}

/// Where a thread is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    Idle,
    Blocked,
    Holds(Mode),
    /// In the closure of `with_upgraded`.
    InClosure,
}

/// What there is to see once every thread sleeps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scene {
    pub threads: [Status; THREADS],
    pub is_locked: bool,
    pub is_locked_exclusive: bool,
}

impl Scene {
    pub const START: Self = Self {
        threads: [Status::Idle; THREADS],
        is_locked: false,
        is_locked_exclusive: false,
    };
}
