//! Finds the line at an address, and follows which of a whole program's pages are resident.

use std::ops::Range;

use super::state::{Engine, KernelLock, PAGE_BYTES};
use crate::time::Time;

impl Engine<'_> {
    /// Has memory come in pages, before any is used. Otherwise each line stands alone, since what lies
    /// beside it is the host allocator's accident.
    pub fn use_pages(&mut self) {
        self.lines.page_bits = PAGE_BYTES.ilog2() - self.prices.line_bits;
        self.memory.set_page_bits(self.lines.page_bits);
    }

    #[inline]
    pub(super) fn line_at(&mut self, address: usize) -> usize {
        match self.lines.find(address >> self.prices.line_bits) {
            Some((line, true)) => line,
            _ => self.fault_in(address),
        }
    }

    #[cold]
    fn fault_in(&mut self, address: usize) -> usize {
        let line: usize = self.make_resident(address);
        if self.lines.page_bits != 0 {
            self.memory.clear_page(self.cpu(), line, self.now);
            // It locks only its own mapping, and as a reader. But it counts the page for the whole process.
            let wait: Time = self.hold(KernelLock::PageCounts, 0, 1.0);
            self.threads[self.current].delay += self.prices.page_fault + wait;
        }
        line
    }

    /// The line at `address`, if its page has been used.
    pub(super) fn known_line_at(&self, address: usize) -> Option<usize> {
        Some(self.lines.find(address >> self.prices.line_bits)?.0)
    }

    /// Lets the page at `address` be used without a fault. Returns the line there.
    pub fn make_resident(&mut self, address: usize) -> usize {
        let key: usize = address >> self.prices.line_bits;
        if let Some((line, true)) = self.lines.find(key) {
            return line;
        }
        let line: usize = self.lines.make_resident(key);
        self.caches.count_lines(self.lines.count());
        // A lock's lines may be named before any thread exists.
        let cpu: usize = self.threads.get(self.current).map_or(0, |it| it.cache);
        self.memory.place_page(cpu, line);
        line
    }

    pub(super) fn has_resident_pages(&self, addresses: Range<usize>) -> bool {
        self.lines.has_resident(pages_of(addresses))
    }

    /// Has the next use of each page fault, and find none of its old lines in a cache. Returns how many were resident.
    pub fn drop_pages(&mut self, addresses: Range<usize>) -> u64 {
        let firsts: Vec<usize> = self.lines.drop_pages(pages_of(addresses));
        let lines: usize = 1 << self.lines.page_bits;
        (firsts.iter().flat_map(|&it| it..it + lines)).for_each(|line| self.discard(line));
        firsts.len() as u64
    }

    /// The size of all pages that have been used.
    #[inline]
    pub fn used_bytes(&self) -> usize {
        self.lines.count() << self.prices.line_bits
    }
}

fn pages_of(addresses: Range<usize>) -> Range<usize> {
    addresses.start / PAGE_BYTES..addresses.end.div_ceil(PAGE_BYTES)
}
