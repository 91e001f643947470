//! A data race, a use of freed memory or a stale read, as it is told to the user.

use serde::{Deserialize, Serialize};

use crate::place::{Place, ThreadName};

#[derive(Serialize, Deserialize)]
pub struct Violation {
    pub memory: String,
    /// Where that was allocated or initialised.
    pub made_at: Option<Place>,
    pub earlier: Use,
    pub later: Use,
    pub weak_link: Option<WeakLink>,
}

#[derive(Serialize, Deserialize)]
pub struct Use {
    pub thread: ThreadName,
    pub action: Action,
    pub at: Place,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Action {
    Reads,
    Writes,
    ReadsAtomically,
    WritesAtomically,
    Frees,
}

/// A store and a load that saw it, which would have ordered a race's accesses had they been stronger.
#[derive(Serialize, Deserialize)]
pub struct WeakLink {
    pub store: Use,
    pub load: Use,
    pub lacks_release: bool,
    pub lacks_acquire: bool,
}

#[derive(Serialize, Deserialize)]
pub struct StaleRead {
    pub value: u64,
    /// `None` if the value is the word's first.
    pub store: Option<Use>,
    /// The next store to the word.
    pub missed_value: u64,
    pub missed: Use,
}
