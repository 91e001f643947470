//! Finds the line at an address, and counts a whole program's page faults.

use super::state::{Engine, PAGE_BYTES};

impl Engine<'_> {
    /// Has memory come in pages, before any is used. Otherwise each line stands alone, since what lies
    /// beside it is the host allocator's accident.
    pub fn use_pages(&mut self) {
        self.lines.page_bits = PAGE_BYTES.ilog2() - self.prices.line_bits;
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
        self.set_resident(address, true);
        if let Some(thread) = self.threads.get_mut(self.current) {
            thread.page_faults += 1;
        }
        self.line_at(address)
    }

    /// The line at `address`, if its page has been used.
    pub(super) fn known_line_at(&self, address: usize) -> Option<usize> {
        Some(self.lines.find(address >> self.prices.line_bits)?.0)
    }

    /// Says whether the page at `address` can be used without a fault.
    pub fn set_resident(&mut self, address: usize, is_resident: bool) {
        if is_resident || self.known_line_at(address).is_some() {
            (self.lines).set_resident(address >> self.prices.line_bits, is_resident);
            self.caches.count_lines(self.lines.count());
        }
    }

    /// Those of the current thread since the last call.
    #[inline]
    pub fn take_page_faults(&mut self) -> u64 {
        std::mem::take(&mut self.threads[self.current].page_faults)
    }

    /// The size of all pages that have been used.
    #[inline]
    pub fn used_bytes(&self) -> usize {
        self.lines.count() << self.prices.line_bits
    }
}
