//! An access to the caches, in a simulation or a replay.

use crate::Source;
use crate::engine::observer::{Access, Operation, Origin};

#[derive(Clone, Copy)]
pub struct Touch {
    pub thread: usize,
    pub cache: usize,
    pub operation: Operation,
    pub address: u64,
    /// 1 if only the address is to be compared.
    pub bytes: u32,
    pub line: u64,
    pub source: Option<Source>,
    pub within: Option<Source>,
}

impl Touch {
    pub fn of(thread: usize, access: Access) -> Self {
        let (bytes, source): (u32, Option<Source>) = match access.origin {
            Origin::Caller(location) => (1, Some(location.into())),
            Origin::Program(_) => (access.size, None),
        };
        Self {
            thread,
            cache: access.cache as usize,
            operation: access.operation,
            address: access.address as u64,
            bytes,
            line: access.line as u64,
            source,
            within: None,
        }
    }

    pub(super) fn writes(&self) -> bool {
        self.operation != Operation::Load
    }
}
