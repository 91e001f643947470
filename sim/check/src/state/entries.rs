//! The record of a failing schedule.

use std::borrow::Cow;
use std::panic::Location;

use super::names::Names;

pub(crate) struct Entry {
    pub(crate) thread: usize,
    /// `$w` stands for the word at `address`, `$o` for its object, and `$a` and `$b` for `values`.
    pub(crate) text: Cow<'static, str>,
    pub(crate) address: usize,
    pub(crate) values: [u64; 2],
    pub(crate) location: Option<&'static Location<'static>>,
}

#[derive(Default)]
pub(crate) struct Timeline {
    pub(crate) entries: Vec<Entry>,
    /// How many entries there were when a call last returned.
    pub(crate) progress: usize,
    pub(crate) names: Names,
}

impl Timeline {
    pub(crate) fn push(
        &mut self,
        thread: usize,
        text: Cow<'static, str>,
        address: usize,
        values: [u64; 2],
    ) {
        self.entries.push(Entry {
            thread,
            text,
            address,
            values,
            location: None,
        });
    }
}
