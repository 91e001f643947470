//! The words that threads have used, and which memory is alive.

use std::ops::Range;
use std::panic::Location;

use rustc_hash::FxHashMap;

#[derive(Clone, Copy)]
pub(crate) struct Store {
    pub(crate) word: usize,
    pub(crate) value: u64,
}

pub(crate) struct State {
    pub(crate) address: usize,
    pub(crate) size: usize,
    pub(crate) is_pointer: bool,
    pub(crate) first_use: &'static Location<'static>,
    /// Whether a thread has read or written it, as opposed to sleeping on it.
    pub(crate) is_used: bool,
    pub(crate) visible: u64,
    /// What was last left in host memory. Anything else there is a new word in the same place.
    pub(crate) host: u64,
    pub(crate) buffered: u32,
}

#[derive(Default)]
pub(crate) struct Words {
    pub(crate) states: Vec<State>,
    pub(crate) live: FxHashMap<usize, usize>,
    /// Never handed out again, so that every later access is seen.
    pub(crate) freed: Vec<Range<usize>>,
    /// Nodes that have been announced and are not gone.
    pub(crate) nodes: Vec<usize>,
    /// Stack nodes that went out of scope, each with its thread, which may use the place again.
    pub(crate) gone: Vec<(Range<usize>, usize)>,
    /// Addresses in the order that they were first hashed.
    pub(crate) hashed: Vec<usize>,
}

impl Words {
    pub(crate) fn stable_address(&mut self, address: usize) -> usize {
        let known: Option<usize> = self.hashed.iter().position(|&seen| seen == address);
        known.unwrap_or_else(|| {
            self.hashed.push(address);
            self.hashed.len() - 1
        })
    }

    pub(crate) fn announce(&mut self, node: usize) {
        self.gone.retain(|(range, _)| !range.contains(&node));
        if !self.nodes.contains(&node) {
            self.nodes.push(node);
        }
    }
}
