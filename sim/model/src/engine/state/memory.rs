//! Numbers the lines of memory, and keeps a record for those that need one.
//!
//! Pages are numbered as they are first used, so that nothing depends on the host's addresses. A line
//! that no other CPU wants costs four bytes here.

use std::collections::BTreeSet;
use std::ops::{Index, IndexMut, Range};

use rustc_hash::FxHashMap;

use super::line::Line;

/// The page of a whole program.
pub const PAGE_BYTES: usize = 4096;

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
    /// The keys of the pages that are resident, in order.
    resident: BTreeSet<usize>,
    /// For each line. 0 is for none, which reads as the default.
    record_numbers: Vec<u32>,
    records: Vec<Line>,
    spare_records: Vec<u32>,
}

impl Memory {
    /// Each line is a page of its own.
    pub(crate) fn new() -> Self {
        Self {
            page_bits: 0,
            pages: FxHashMap::default(),
            page_keys: Vec::new(),
            resident: BTreeSet::new(),
            record_numbers: Vec::new(),
            records: vec![Line::default()],
            spare_records: Vec::new(),
        }
    }

    /// How many lines have a number.
    pub(crate) fn count(&self) -> usize {
        self.record_numbers.len()
    }

    /// The line's number, and whether its page is resident.
    #[inline]
    pub(crate) fn find(&self, key: usize) -> Option<(usize, bool)> {
        let page: &Page = self.pages.get(&(key >> self.page_bits))?;
        let first: usize = (page.number as usize) << self.page_bits;
        Some((first | key & ((1 << self.page_bits) - 1), page.is_resident))
    }

    /// Numbers the line's page, if it is new. Returns the line's number.
    pub(crate) fn make_resident(&mut self, key: usize) -> usize {
        let page: &mut Page = self.pages.entry(key >> self.page_bits).or_insert_with(|| {
            self.page_keys.push(key >> self.page_bits);
            (self.record_numbers).resize(self.page_keys.len() << self.page_bits, 0);
            Page {
                number: self.page_keys.len() as u32 - 1,
                is_resident: true,
            }
        });
        page.is_resident = true;
        self.resident.insert(key >> self.page_bits);
        (page.number as usize) << self.page_bits | key & ((1 << self.page_bits) - 1)
    }

    pub(crate) fn has_resident(&self, pages: Range<usize>) -> bool {
        self.resident.range(pages).next().is_some()
    }

    /// Returns the first line of each that was resident.
    pub(crate) fn drop_pages(&mut self, pages: Range<usize>) -> Vec<usize> {
        let drop = |key: usize| {
            let page: &mut Page = self.pages.get_mut(&key)?;
            page.is_resident = false;
            Some((page.number as usize) << self.page_bits)
        };
        (self.resident.extract_if(pages, |_| true).filter_map(drop)).collect()
    }

    #[inline]
    pub(crate) fn key(&self, line: usize) -> usize {
        self.page_keys[line >> self.page_bits] << self.page_bits
            | line & ((1 << self.page_bits) - 1)
    }

    #[inline]
    pub(crate) fn record(&self, line: usize) -> Option<&Line> {
        let record: u32 = self.record_numbers[line];
        (record != 0).then(|| &self.records[record as usize])
    }

    pub(crate) fn records(&self) -> &[Line] {
        &self.records
    }

    /// The line has a record.
    pub(crate) fn forget(&mut self, line: usize) {
        let record: u32 = std::mem::take(&mut self.record_numbers[line]);
        self.records[record as usize] = Line::default();
        self.spare_records.push(record);
    }

    #[cold]
    fn add_record(&mut self, line: usize) {
        self.record_numbers[line] = self.spare_records.pop().unwrap_or_else(|| {
            self.records.push(Line::default());
            self.records.len() as u32 - 1
        });
    }
}

impl Index<usize> for Memory {
    type Output = Line;

    #[inline(always)]
    fn index(&self, line: usize) -> &Line {
        &self.records[self.record_numbers[line] as usize]
    }
}

impl IndexMut<usize> for Memory {
    #[inline(always)]
    fn index_mut(&mut self, line: usize) -> &mut Line {
        if self.record_numbers[line] == 0 {
            self.add_record(line);
        }
        &mut self.records[self.record_numbers[line] as usize]
    }
}
