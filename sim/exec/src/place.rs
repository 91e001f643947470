//! Threads and source lines, as they are named to the user.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ThreadName {
    /// In the order of their start, from 0 for the main one.
    pub number: usize,
    pub name: Option<String>,
}

/// Each line is "file:line".
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Place {
    /// In the user's code, if any is on the stack.
    pub source: Option<String>,
    /// In the library that it has called.
    pub within: Option<String>,
}

impl fmt::Display for ThreadName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "thread {}", self.number)?;
        (self.name.iter()).try_for_each(|name| write!(formatter, " ({name})"))
    }
}

/// It starts with a space, or is empty.
impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.source.iter()).try_for_each(|source| write!(formatter, " at {source}"))?;
        (self.within.iter()).try_for_each(|within| write!(formatter, " (in {within})"))
    }
}
