//! The parts of a machine, other than cache lines, at which a program's threads slow each other down.

use serde::{Deserialize, Serialize};

use crate::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Bottleneck {
    Bandwidth,
    SharedCache,
    RemoteMemory,
    Siblings,
    EfficiencyCores,
    Mapping,
    File,
}

impl Bottleneck {
    pub const ALL: [Self; 7] = [
        Self::Bandwidth,
        Self::SharedCache,
        Self::RemoteMemory,
        Self::Siblings,
        Self::EfficiencyCores,
        Self::Mapping,
        Self::File,
    ];
}

/// For each bottleneck, the time that a thread would not have needed with the machine to itself.
pub type Losses = [Time; Bottleneck::ALL.len()];
