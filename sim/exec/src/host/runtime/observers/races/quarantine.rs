//! Blocks that the program has freed. The allocator would use them again at once, and a late access would look right.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use sim_model::ordering::Origin;

use crate::record::Stack;

const MOST_BLOCKS: usize = 4096;
const MOST_BYTES: usize = 16 << 20;

#[derive(Clone)]
pub(super) struct Freed {
    pub(super) block: Range<usize>,
    pub(super) allocated: Option<Stack>,
    pub(super) freed: Origin,
}

#[derive(Default)]
pub(super) struct Quarantine {
    /// By their ends.
    blocks: BTreeMap<usize, Freed>,
    /// Those ends, the oldest first.
    order: VecDeque<usize>,
    bytes: usize,
}

impl Quarantine {
    pub(super) fn add(&mut self, freed: Freed) {
        self.bytes += freed.block.len();
        self.order.push_back(freed.block.end);
        self.blocks.insert(freed.block.end, freed);
    }

    #[inline]
    pub(super) fn find(&self, addresses: Range<usize>) -> Option<Freed> {
        let next: &Freed = self.blocks.range(addresses.start + 1..).next()?.1;
        (next.block.start < addresses.end && !addresses.is_empty()).then(|| next.clone())
    }

    /// The latest block stays, however large.
    pub(super) fn is_full(&self) -> bool {
        self.blocks.len() > MOST_BLOCKS || (self.bytes > MOST_BYTES && self.blocks.len() > 1)
    }

    /// Returns its address.
    pub(super) fn take_oldest(&mut self) -> Option<usize> {
        let Freed { block, .. } = self.blocks.remove(&self.order.pop_front()?)?;
        self.bytes -= block.len();
        Some(block.start)
    }
}
