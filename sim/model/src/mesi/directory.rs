//! Which caches hold each line.

use rustc_hash::FxHashMap;

/// Nothing, one core, or from [`LISTED`] on a list's number.
type Entry = u32;
const NONE: Entry = 0;
const LISTED: Entry = 1 << 31;

#[derive(Default)]
pub(super) struct Directory {
    /// Lines that are numbered from 0 need no hashing.
    dense: Vec<Entry>,
    sparse: FxHashMap<u64, Entry>,
    lists: Vec<Vec<usize>>,
    spare_lists: Vec<Entry>,
    /// Each core's number, to lend as a list of one.
    cores: Vec<usize>,
}

#[inline(always)]
fn index_of(line: u64) -> usize {
    usize::try_from(line).unwrap_or(usize::MAX)
}

impl Directory {
    /// No line from the old count on is held yet.
    pub(super) fn make_dense(&mut self, lines: usize) {
        self.dense.resize(lines, NONE);
    }

    pub(super) fn count_cores(&mut self, cores: usize) {
        self.cores.extend(self.cores.len()..cores);
    }

    #[inline(always)]
    fn entry(&self, line: u64) -> Entry {
        let entry: Option<&Entry> = self.dense.get(index_of(line));
        *entry.or_else(|| self.sparse.get(&line)).unwrap_or(&NONE)
    }

    #[inline(always)]
    fn set(&mut self, line: u64, entry: Entry) {
        match self.dense.get_mut(index_of(line)) {
            Some(place) => *place = entry,
            None if entry == NONE => _ = self.sparse.remove(&line),
            None => _ = self.sparse.insert(line, entry),
        }
    }

    /// The oldest first.
    #[inline(always)]
    pub(super) fn holders(&self, line: u64) -> &[usize] {
        match self.entry(line) {
            NONE => &[],
            entry @ ..LISTED => std::slice::from_ref(&self.cores[entry as usize - 1]),
            entry => &self.lists[(entry - LISTED) as usize],
        }
    }

    /// With `is_alone`, `core` replaces the other holders.
    #[inline(always)]
    pub(super) fn add(&mut self, line: u64, core: usize, is_alone: bool) {
        match self.entry(line) {
            entry @ LISTED.. => {
                let list: &mut Vec<usize> = &mut self.lists[(entry - LISTED) as usize];
                list.truncate(if is_alone { 0 } else { usize::MAX });
                list.push(core);
            }
            entry if entry == NONE || is_alone => self.set(line, core as Entry + 1),
            first => {
                let list: Entry = self.spare_lists.pop().unwrap_or_else(|| {
                    self.lists.push(Vec::new());
                    self.lists.len() as Entry - 1
                });
                self.lists[list as usize].extend([first as usize - 1, core]);
                self.set(line, LISTED + list);
            }
        }
    }

    /// `core` is one of the holders.
    #[inline(always)]
    pub(super) fn remove(&mut self, line: u64, core: usize) {
        if let Some(number) = self.entry(line).checked_sub(LISTED) {
            let list: &mut Vec<usize> = &mut self.lists[number as usize];
            list.retain(|&holder| holder != core);
            if !list.is_empty() {
                return;
            }
            self.spare_lists.push(number);
        }
        self.set(line, NONE);
    }

    #[cfg(test)]
    pub(super) fn records(&self) -> usize {
        self.sparse.len() + self.lists.len()
    }
}
