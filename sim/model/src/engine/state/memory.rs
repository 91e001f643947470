//! Numbers the lines of memory, and keeps a record for those that need one.
//!
//! Pages are numbered as they are first used, so that nothing depends on the host's addresses. A line
//! that no other CPU wants costs eight bytes here.

use std::ops::{Index, IndexMut};

use rustc_hash::FxHashMap;

use super::line::Line;

/// The page of a whole program.
pub const PAGE_BYTES: usize = 4096;

#[derive(Clone, Copy, Default)]
struct Entry {
    /// 0 for none, which reads as the default.
    record: u32,
    /// The count of all fetches when it last came from beyond the private caches, or 0.
    fetched: u32,
}

#[derive(Clone, Copy)]
struct Page {
    number: u32,
    /// Whether its next use needs no page fault.
    is_resident: bool,
}

/// A line's *key* is its address divided by the size of a line.
pub(crate) struct Memory {
    /// Keys that agree above this many bits share a page.
    pub(crate) page_bits: u32,
    pages: FxHashMap<usize, Page>,
    page_keys: Vec<usize>,
    entries: Vec<Entry>,
    records: Vec<Line>,
    spare_records: Vec<u32>,
    fetches: u32,
}

impl Memory {
    /// Each line is a page of its own.
    pub(crate) fn new() -> Self {
        Self {
            page_bits: 0,
            pages: FxHashMap::default(),
            page_keys: Vec::new(),
            entries: Vec::new(),
            records: vec![Line::default()],
            spare_records: Vec::new(),
            fetches: 0,
        }
    }

    /// How many lines have a number.
    pub(crate) fn count(&self) -> usize {
        self.entries.len()
    }

    /// The line's number, and whether its page is resident.
    #[inline]
    pub(crate) fn find(&self, key: usize) -> Option<(usize, bool)> {
        let page: &Page = self.pages.get(&(key >> self.page_bits))?;
        let first: usize = (page.number as usize) << self.page_bits;
        Some((first | key & ((1 << self.page_bits) - 1), page.is_resident))
    }

    /// Numbers the line's page, if it is new.
    pub(crate) fn set_resident(&mut self, key: usize, is_resident: bool) {
        let page: &mut Page = self.pages.entry(key >> self.page_bits).or_insert_with(|| {
            self.page_keys.push(key >> self.page_bits);
            (self.entries).resize(self.page_keys.len() << self.page_bits, Entry::default());
            let number: u32 = self.page_keys.len() as u32 - 1;
            Page {
                number,
                is_resident,
            }
        });
        page.is_resident = is_resident;
    }

    #[inline]
    pub(crate) fn key(&self, line: usize) -> usize {
        self.page_keys[line >> self.page_bits] << self.page_bits
            | line & ((1 << self.page_bits) - 1)
    }

    /// Notes a fetch of the line. Returns how many fetches ago its last one was.
    #[inline]
    pub(crate) fn fetch(&mut self, line: usize) -> Option<u32> {
        self.fetches = self.fetches.wrapping_add(1);
        let last: u32 = std::mem::replace(&mut self.entries[line].fetched, self.fetches);
        (last != 0).then(|| self.fetches.wrapping_sub(last))
    }

    #[inline]
    pub(crate) fn record(&self, line: usize) -> Option<&Line> {
        let record: u32 = self.entries[line].record;
        (record != 0).then(|| &self.records[record as usize])
    }

    pub(crate) fn records(&self) -> &[Line] {
        &self.records
    }

    /// The line has a record.
    pub(crate) fn forget(&mut self, line: usize) {
        let record: u32 = std::mem::take(&mut self.entries[line].record);
        self.records[record as usize] = Line::default();
        self.spare_records.push(record);
    }

    #[cold]
    fn add_record(&mut self, line: usize) {
        self.entries[line].record = self.spare_records.pop().unwrap_or_else(|| {
            self.records.push(Line::default());
            self.records.len() as u32 - 1
        });
    }
}

impl Index<usize> for Memory {
    type Output = Line;

    #[inline(always)]
    fn index(&self, line: usize) -> &Line {
        &self.records[self.entries[line].record as usize]
    }
}

impl IndexMut<usize> for Memory {
    #[inline(always)]
    fn index_mut(&mut self, line: usize) -> &mut Line {
        if self.entries[line].record == 0 {
            self.add_record(line);
        }
        &mut self.records[self.entries[line].record as usize]
    }
}
