//! Places in the locks' source that name an ordering or a fence, and the ways to weaken them.

use std::fmt::Display;
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};

use serde::{Deserialize, Serialize};

pub fn parse_ordering(name: &str) -> Option<Ordering> {
    match name {
        "Relaxed" => Some(Relaxed),
        "Acquire" => Some(Acquire),
        "Release" => Some(Release),
        "AcqRel" => Some(AcqRel),
        "SeqCst" => Some(SeqCst),
        _ => None,
    }
}

/// What the source scan and a running model both call an ordering. `call` is where it is passed, as
/// `#[track_caller]` reports that.
pub fn key(call: impl Display, ordering: Ordering) -> String {
    format!("{call} {ordering:?}")
}

/// One ordering in the source. A light or heavy fence counts as `SeqCst`.
pub struct Site {
    pub key: String,
    pub function: String,
    /// File, function, operation and ordering, which outlast edits that move lines.
    pub name: String,
    pub ordering: Ordering,
    /// It is the failure ordering of a compare-exchange.
    pub on_failure: bool,
}

/// One site made weaker. A fence that is weakened to `Relaxed` is left out.
#[derive(Serialize, Deserialize)]
pub struct Mutation {
    pub key: String,
    pub on_failure: bool,
    pub to: String,
}

impl Site {
    /// Each way to take one step away from this ordering.
    pub fn mutations(&self) -> impl Iterator<Item = Mutation> {
        let weaker: &[Ordering] = match self.ordering {
            Relaxed => &[],
            AcqRel => &[Acquire, Release],
            _ => &[Relaxed],
        };
        weaker.iter().map(|to| Mutation {
            key: self.key.clone(),
            on_failure: self.on_failure,
            to: format!("{to:?}"),
        })
    }
}
