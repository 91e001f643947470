//! What a run has done that is undefined behaviour.

use sim_model::ordering::{Kind, Origin, Race};

use crate::record::Stack;
use crate::{Action, Fault};

/// An access or a `free` that is undefined behaviour, after an earlier one.
#[derive(Clone, Copy)]
pub(crate) struct RawViolation {
    pub(super) origin: Origin,
    pub(super) action: Action,
    pub(super) earlier: Earlier,
}

#[derive(Clone, Copy)]
pub(super) enum Earlier {
    Race(Race),
    Free {
        allocated: Option<Stack>,
        freed: Origin,
    },
}

impl From<Kind> for Action {
    fn from(kind: Kind) -> Self {
        match kind {
            Kind::Read => Self::Reads,
            Kind::Write => Self::Writes,
            Kind::AtomicRead => Self::ReadsAtomically,
            Kind::AtomicWrite => Self::WritesAtomically,
        }
    }
}

impl RawViolation {
    pub(crate) fn fault(&self) -> Fault {
        match (self.earlier, self.action) {
            (Earlier::Race(_), _) => Fault::DataRace,
            (_, Action::Frees) => Fault::DoubleFree,
            _ => Fault::UseAfterFree,
        }
    }

    /// The earlier one's first.
    pub(crate) fn stacks(&self) -> [Stack; 2] {
        match self.earlier {
            Earlier::Race(Race { origin, .. }) | Earlier::Free { freed: origin, .. } => {
                [origin.stack, self.origin.stack]
            }
        }
    }
}
