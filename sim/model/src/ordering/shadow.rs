//! For each *cell* of eight bytes: the accesses that a later one may race with, and its atomics.

use std::collections::BTreeMap;
use std::ops::Range;

use smallvec::SmallVec;

use super::Atomic;
use super::clock::{Clock, Epoch};
use super::history::History;

const CELL_BYTES: usize = 8;
const CHUNK_BYTES: usize = 256;
/// That is 64 MiB of the program's memory, in nine times as much. Then the oldest chunks with no atomics are used again.
const MOST_CHUNKS: usize = 1 << 18;
const RECENT: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Read,
    Write,
    AtomicRead,
    AtomicWrite,
}

impl Kind {
    const ALL: [Self; 4] = [Self::Read, Self::Write, Self::AtomicRead, Self::AtomicWrite];

    fn conflicts_with(self, other: Self) -> bool {
        let pair: [Self; 2] = [self, other];
        pair.contains(&Self::Write)
            || (pair.contains(&Self::Read) && pair.contains(&Self::AtomicWrite))
    }

    /// Whether all that conflicts with `other` conflicts with this too.
    fn covers(self, other: Self) -> bool {
        (Self::ALL.iter()).all(|&third| self.conflicts_with(third) || !other.conflicts_with(third))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Record {
    pub(super) epoch: Epoch,
    pub(super) stack: u32,
    /// Its bytes in the cell.
    pub(super) mask: u8,
    pub(super) kind: Kind,
}

#[derive(Default)]
pub(super) struct Cell {
    records: SmallVec<[Record; 2]>,
    pub(super) atomics: Vec<History>,
}

impl Cell {
    /// Returns an access that this one races with.
    #[inline]
    pub(super) fn access(
        &mut self,
        epoch: Epoch,
        clock: &Clock,
        mask: u8,
        kind: Kind,
        stack: impl FnOnce() -> u32,
    ) -> Option<Record> {
        let is_repeat = |it: &Record| it.epoch == epoch && it.kind == kind && mask & !it.mask == 0;
        if self.records.iter().any(is_repeat) {
            return None;
        }
        let mut race: Option<Record> = None;
        self.records.retain(|record| {
            if !clock.has(record.epoch) {
                let races: bool = record.mask & mask != 0 && kind.conflicts_with(record.kind);
                race = race.or(races.then_some(*record));
            } else if kind.covers(record.kind) {
                record.mask &= !mask;
            }
            record.mask != 0
        });
        self.records.push(Record {
            epoch,
            stack: stack(),
            mask,
            kind,
        });
        race
    }

    fn history(&mut self, mask: u8) -> &mut History {
        let fits = |it: &History| it.mask == mask || (it.is_mixed && mask & !it.mask == 0);
        let index: usize = self.atomics.iter().position(fits).unwrap_or_else(|| {
            let mut new: History = History::new(mask);
            (self.atomics.extract_if(.., |it| it.mask & mask != 0)).for_each(|it| new.absorb(it));
            self.atomics.push(new);
            self.atomics.len() - 1
        });
        &mut self.atomics[index]
    }
}

/// The address of each cell that they touch, and their bytes in it.
#[inline]
pub(super) fn cells_of(addresses: Range<usize>) -> impl Iterator<Item = (usize, u8)> {
    let Range { start, end } = addresses;
    let first: usize = if start < end {
        start / CELL_BYTES * CELL_BYTES
    } else {
        end
    };
    (first..end).step_by(CELL_BYTES).map(move |cell| {
        let below = |address: usize| (1_u16 << address.saturating_sub(cell).min(CELL_BYTES)) - 1;
        (cell, (below(end) & !below(start)) as u8)
    })
}

#[derive(Default)]
struct Chunk {
    start: usize,
    cells: [Cell; CHUNK_BYTES / CELL_BYTES],
}

pub(super) struct Shadow {
    /// Each is boxed, since a large block would be mapped, and would move the program's later mappings.
    #[expect(clippy::vec_box)]
    chunks: Vec<Box<Chunk>>,
    /// By their addresses, and some of those again where they are quick to find.
    numbers: BTreeMap<usize, usize>,
    recent: [usize; RECENT],
    /// The next to be used again.
    oldest: usize,
}

impl Default for Shadow {
    fn default() -> Self {
        Self {
            chunks: Vec::new(),
            numbers: BTreeMap::new(),
            recent: [0; _],
            oldest: 0,
        }
    }
}

impl Shadow {
    #[inline]
    pub(super) fn cell(&mut self, address: usize) -> &mut Cell {
        let start: usize = address / CHUNK_BYTES * CHUNK_BYTES;
        let place: usize = address / CHUNK_BYTES % RECENT;
        if (self.chunks.get(self.recent[place])).is_none_or(|it| it.start != start) {
            self.recent[place] =
                (self.numbers.get(&start).copied()).unwrap_or_else(|| self.add(start));
        }
        &mut self.chunks[self.recent[place]].cells[address % CHUNK_BYTES / CELL_BYTES]
    }

    /// Returns the new chunk's number.
    fn add(&mut self, start: usize) -> usize {
        let mut number: usize = self.chunks.len();
        if number >= MOST_CHUNKS {
            let oldest: &Chunk = &self.chunks[self.oldest];
            // Without what an atomic has released, there would be false races.
            if oldest.cells.iter().all(|it| it.atomics.is_empty()) {
                self.numbers.remove(&oldest.start);
                number = self.oldest;
            }
            self.oldest = (self.oldest + 1) % self.chunks.len();
        }
        let chunk: Chunk = Chunk {
            start,
            ..Chunk::default()
        };
        match self.chunks.get_mut(number) {
            Some(old) => **old = chunk,
            None => self.chunks.push(Box::new(chunk)),
        }
        self.numbers.insert(start, number);
        number
    }

    pub(super) fn history_at(&mut self, addresses: Range<usize>) -> &mut History {
        let (address, mask): (usize, u8) = cells_of(addresses).next().expect("it has bytes");
        self.cell(address).history(mask)
    }

    pub(super) fn history(&mut self, atomic: &Atomic) -> &mut History {
        let history: &mut History = self.history_at(atomic.address..atomic.address + atomic.bytes);
        history.expect(atomic.latest);
        history
    }

    /// Those of their cells that exist, each with its address and its mask.
    fn for_each_cell(
        &mut self,
        addresses: Range<usize>,
        mut action: impl FnMut(usize, u8, &mut Cell),
    ) {
        let first: usize = addresses.start / CHUNK_BYTES * CHUNK_BYTES;
        for (&start, &number) in self.numbers.range(first..addresses.end.max(first)) {
            let part: Range<usize> =
                addresses.start.max(start)..addresses.end.min(start + CHUNK_BYTES);
            for (address, mask) in cells_of(part) {
                let cells: &mut [Cell] = &mut self.chunks[number].cells;
                action(address, mask, &mut cells[(address - start) / CELL_BYTES]);
            }
        }
    }

    /// An access that has not happened before `clock`, with the address of its cell.
    pub(super) fn find_unordered(
        &mut self,
        addresses: Range<usize>,
        clock: &Clock,
    ) -> Option<(usize, Record)> {
        let mut found: Option<(usize, Record)> = None;
        self.for_each_cell(addresses, |address, mask, cell| {
            let is_unordered = |it: &&Record| it.mask & mask != 0 && !clock.has(it.epoch);
            let record: Option<&Record> = cell.records.iter().find(is_unordered);
            found = found.or(record.map(|it| (address, *it)));
        });
        found
    }

    pub(super) fn forget(&mut self, addresses: Range<usize>) {
        self.for_each_cell(addresses, |_, _, cell| *cell = Cell::default());
    }
}
