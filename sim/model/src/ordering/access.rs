//! What the checker is told of an access.

use std::sync::atomic::Ordering::{self, SeqCst};

use crate::time::Time;

/// A thread by its serial, and where it is.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Origin {
    pub thread: u32,
    pub stack: u32,
}

/// An atomic access that has been made.
#[derive(Clone, Copy)]
pub struct Atomic {
    pub address: usize,
    pub bytes: usize,
    pub ordering: Ordering,
    /// What was in memory.
    pub latest: u64,
    /// If it reads: how many stores before the latest is the one that it sees.
    pub age: Option<usize>,
    pub written: Option<u64>,
    pub time: Time,
}

impl Atomic {
    pub fn is_sequential_exchange(&self) -> bool {
        self.ordering == SeqCst && self.age.is_some() && self.written.is_some()
    }
}
