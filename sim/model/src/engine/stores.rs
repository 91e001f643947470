//! Store buffers. A store asks for its line at once, but becomes visible only in program order.
//!
//! A buffered store is written to host memory straight away, while that is known to be alive. It is
//! the *old* value that is kept aside, for other threads to read until the store drains.

use std::ops::Range;

use super::observer::{Access, Happening};
use super::state::{Engine, Hidden, Status, Store};

impl Engine<'_> {
    /// The word's hidden stores, and whether they are the current thread's own.
    #[inline]
    pub(super) fn hidden(&mut self, access: Access) -> Option<(&mut Hidden, bool)> {
        let words: &mut [Hidden] = &mut self.lines[access.line].hidden;
        let word: &mut Hidden = words
            .iter_mut()
            .find(|word| word.address == access.address)?;
        let own: bool = word.thread == self.current;
        Some((word, own))
    }

    /// Whether the current thread's buffer is down to `length`. If not, the thread waits for that.
    #[inline]
    pub(super) fn drained_to(&mut self, length: usize) -> bool {
        let drained: bool = self.threads[self.current].stores.len() <= length;
        if !drained {
            self.threads[self.current].status = Status::Draining(length);
        }
        drained
    }

    /// Takes a store by the current thread that replaces `values.0` with `values.1` in host memory.
    #[inline]
    pub(super) fn buffer(&mut self, access: Access, values: Option<(u64, u64)>) {
        let thread: usize = self.current;
        if let Some((_, false)) = self.hidden(access) {
            // Host memory has room for one thread's stores. Showing the other's early is allowed.
            self.reveal_within(access.line, access.address..access.address + 1);
        }
        let value: Option<u64> = values.map(|(_, new)| new);
        if !self.threads[thread].stores.is_empty() {
            self.prefetch(thread, access);
        } else if self.try_use(thread, access) {
            return self.commit(thread, access, value);
        }
        if let Some((visible, _)) = values {
            self.contest(access.cache as usize, access.line, access.operation.need());
            match self.hidden(access) {
                Some((word, _)) => word.stores += 1,
                None => {
                    let word: Hidden = Hidden {
                        address: access.address,
                        size: access.size,
                        thread,
                        stores: 1,
                        visible,
                    };
                    self.lines[access.line].hidden.push(word);
                }
            }
        }
        self.threads[thread].stores.push_back(Store {
            access,
            value,
            hidden: value.is_some(),
        });
    }

    /// Commits the oldest stores for as long as their lines are at hand.
    #[inline]
    pub(super) fn drain(&mut self, thread: usize) {
        while let Some(&Store { access, value, .. }) = self.threads[thread].stores.front()
            && self.try_use(thread, access)
        {
            self.reveal(thread, 1);
            self.threads[thread].stores.pop_front();
            self.commit(thread, access, value);
        }
    }

    /// Asks to write `line`, which has just arrived, if a store waits for it further back.
    #[inline]
    pub(super) fn upgrade_for_stores(&mut self, thread: usize, line: usize) {
        let stores = &self.threads[thread].stores;
        if let Some(store) = stores.iter().find(|store| store.access.line == line) {
            self.prefetch(thread, store.access);
        }
    }

    #[inline]
    fn commit(&mut self, thread: usize, access: Access, written: Option<u64>) {
        let store: Happening = Happening::Access {
            access,
            read: None,
            written,
        };
        self.report_for(thread, self.now, store);
        self.alert_watchers(access.line);
    }

    /// Lets other threads see the oldest `count` stores of `thread`. They still take their time.
    pub(super) fn reveal(&mut self, thread: usize, count: usize) {
        for store in self.threads[thread].stores.iter_mut().take(count) {
            let words: &mut Vec<Hidden> = &mut self.lines[store.access.line].hidden;
            if std::mem::take(&mut store.hidden)
                && let Some(value) = store.value
                && let Some(index) = words
                    .iter()
                    .position(|word| word.address == store.access.address)
            {
                words[index].visible = value;
                words[index].stores -= 1;
                if words[index].stores == 0 {
                    words.swap_remove(index);
                }
            }
        }
    }

    /// Shows early any store that overlaps the word and is not to the very same bytes.
    #[inline]
    pub(super) fn reveal_overlaps(&mut self, access: Access) {
        let overlaps = |word: &&Hidden| {
            (word.address, word.size) != (access.address, access.size)
                && word.address < access.address + access.size as usize
                && access.address < word.address + word.size as usize
        };
        while let Some(&Hidden { address, .. }) =
            self.lines[access.line].hidden.iter().find(overlaps)
        {
            self.reveal_within(access.line, address..address + 1);
        }
    }

    /// Lets others see all the current thread's stores, for code that is not simulated may order them.
    pub fn reveal_own(&mut self) {
        self.reveal(self.current, usize::MAX);
    }

    /// Whether any store is still in a buffer.
    pub fn hides_a_store(&self) -> bool {
        self.lines
            .records()
            .iter()
            .any(|line| !line.hidden.is_empty())
    }

    /// Forgets the old values in memory that is about to be reused.
    pub fn retire(&mut self, addresses: Range<usize>) {
        let bits: u32 = self.prices.line_bits;
        for key in addresses.start >> bits..addresses.end.div_ceil(1 << bits) {
            if let Some(line) = self.known_line_at(key << bits) {
                self.reveal_within(line, addresses.clone());
            }
        }
    }

    /// The same for the widest atomic that may lie at `address`.
    pub(super) fn retire_around(&mut self, address: usize) {
        self.retire(address & !0xf..(address | 0xf) + 1);
    }

    /// Reveals every store to `addresses`, with those that come before it in its buffer.
    fn reveal_within(&mut self, line: usize, addresses: Range<usize>) {
        let is_within = |word: &&Hidden| addresses.contains(&word.address);
        while let Some(&Hidden {
            address, thread, ..
        }) = self.lines[line].hidden.iter().find(is_within)
        {
            let mut stores = self.threads[thread].stores.iter();
            let last: Option<usize> = stores.rposition(|store| store.access.address == address);
            let last: usize = last.expect("a hidden word has a buffered store");
            self.reveal(thread, last + 1);
        }
    }
}
