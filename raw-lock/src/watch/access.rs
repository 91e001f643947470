//! The ways in which a lock can be wanted or held.

/// A kind in the low two bits, and flags above them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Access(pub(super) u8);

const RECURSIVE: u8 = 1 << 2;
const UPGRADING: u8 = 1 << 3;
const TIMED: u8 = 1 << 4;
const SENDABLE: u8 = 1 << 5;
#[cfg(feature = "diagnostics")]
const DRAINING: u8 = 1 << 6;

impl Access {
    pub const MUTEX: Self = Self(0);
    pub const WRITE: Self = Self(1);
    pub const READ: Self = Self(2);
    pub const UPGRADABLE: Self = Self(3);
    /// A read that passes waiting writers.
    pub const REREAD: Self = Self(Self::READ.0 | RECURSIVE);
    /// A write that takes the place of the thread's upgradable read.
    pub const UPGRADE: Self = Self(Self::WRITE.0 | UPGRADING);

    /// The call ends by itself, so it is no part of a deadlock.
    pub const fn timed(self) -> Self {
        Self(self.0 | TIMED)
    }

    /// Another thread may have the guard by now, so the hold is no part of a deadlock.
    pub const fn sendable_if(self, is_sendable: bool) -> Self {
        Self(self.0 | if is_sendable { SENDABLE } else { 0 })
    }
}

#[cfg(feature = "diagnostics")]
impl Access {
    /// One of the first four constants.
    #[inline(always)]
    pub(super) fn kind(self) -> Self {
        Self(self.0 & Self::UPGRADABLE.0)
    }

    /// The same hold, of another kind.
    pub(super) fn changed_to(self, kind: Self) -> Self {
        kind.sendable_if(self.is_sendable())
    }

    #[inline(always)]
    pub(super) fn is_upgrade(self) -> bool {
        self.0 & UPGRADING != 0
    }

    pub(super) fn is_timed(self) -> bool {
        self.0 & TIMED != 0
    }

    pub(super) fn is_sendable(self) -> bool {
        self.0 & SENDABLE != 0
    }

    pub(super) fn is_exclusive(self) -> bool {
        matches!(self.kind(), Self::MUTEX | Self::WRITE)
    }

    pub(super) fn conflicts_with(self, other: Self) -> bool {
        self.is_exclusive()
            || other.is_exclusive()
            || [self.kind(), other.kind()] == [Self::UPGRADABLE; 2]
    }

    /// The same call, once it has entered a reader-writer lock's word. A read then has the lock.
    #[inline(always)]
    pub(super) fn entered(self) -> Self {
        match self.is_exclusive() {
            true => Self(self.0 | DRAINING),
            false => self.timed(),
        }
    }

    /// Whether it is a write that waits only for the readers inside. An upgrade is one from its start.
    pub(super) fn is_draining(self) -> bool {
        self.0 & (DRAINING | UPGRADING) != 0
    }

    /// Whether such a write keeps it out.
    pub(super) fn waits_behind_writers(self) -> bool {
        !self.is_exclusive() && self.0 & RECURSIVE == 0
    }

    /// The method that asks for it.
    pub(super) fn name(self) -> &'static str {
        match self.kind() {
            Self::MUTEX => "lock",
            Self::WRITE if self.is_upgrade() => "upgrade",
            Self::WRITE => "write",
            Self::READ => "read",
            _ => "upgradable_read",
        }
    }
}
