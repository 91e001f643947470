//! Where each block of the heap was allocated, in eight bytes for a small one.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use sim_model::engine::PAGE_BYTES;

use crate::record::Stack;

/// Each arena but the first has heaps of this size and alignment.
pub(crate) const HEAP_BYTES: usize = 64 << 20;

/// An address that stands for the lock of the arena that a block came from.
pub(crate) fn arena_of(block: usize) -> usize {
    // SAFETY: with no increment it only says where the first arena's heap ends.
    match block < unsafe { libc::sbrk(0) }.addr() {
        true => HEAP_BYTES,
        false => block / HEAP_BYTES * HEAP_BYTES,
    }
}

pub(super) fn is_arena(address: usize) -> bool {
    address.is_multiple_of(HEAP_BYTES)
}

#[derive(Clone, Copy)]
struct Small {
    /// From the start of the page.
    start: u16,
    end: u16,
    origin: Stack,
}

pub(super) struct Found {
    pub(super) start: usize,
    pub(super) origin: Stack,
}

/// A small block is not forgotten when it is freed, but when another takes its place.
#[derive(Default)]
pub(super) struct Blocks {
    /// By the page in which they start, and in order.
    small: FxHashMap<usize, Vec<Small>>,
    /// Each with its size.
    large: BTreeMap<usize, (usize, Stack)>,
}

impl Blocks {
    pub(super) fn is_large(bytes: usize) -> bool {
        bytes > PAGE_BYTES
    }

    pub(super) fn add(&mut self, address: usize, bytes: usize, origin: Stack) {
        if Self::is_large(bytes) {
            self.large.insert(address, (bytes, origin));
            return;
        }
        let start: usize = address % PAGE_BYTES;
        let new: Small = Small {
            start: start as u16,
            end: (start + bytes.max(1)) as u16,
            origin,
        };
        let page: &mut Vec<Small> = self.small.entry(address / PAGE_BYTES).or_default();
        let first: usize = page.partition_point(|old| old.end <= new.start);
        match page[first..]
            .iter()
            .take_while(|old| old.start < new.end)
            .count()
        {
            1 => page[first] = new,
            count => _ = page.splice(first..first + count, [new]),
        }
    }

    pub(super) fn remove_large(&mut self, address: usize) {
        self.large.remove(&address);
    }

    /// The block around `address`.
    pub(super) fn find(&self, address: usize) -> Option<Found> {
        if let Some((&start, &(bytes, origin))) = self.large.range(..=address).next_back()
            && address - start < bytes
        {
            return Some(Found { start, origin });
        }
        let in_page = |page: usize| {
            let (blocks, offset): (&[Small], usize) =
                (self.small.get(&page)?, address - page * PAGE_BYTES);
            let block: &Small =
                blocks.get(blocks.partition_point(|it| usize::from(it.end) <= offset))?;
            (usize::from(block.start) <= offset).then(|| {
                let start: usize = page * PAGE_BYTES + usize::from(block.start);
                Found {
                    start,
                    origin: block.origin,
                }
            })
        };
        in_page(address / PAGE_BYTES).or_else(|| in_page((address / PAGE_BYTES).checked_sub(1)?))
    }
}
