//! Tells false sharing from true.
//!
//! A core loses a line and fetches it again. The transfer was *true* sharing if, while it keeps
//! that copy, the core uses a word that another wrote meanwhile, or writes one that another used.
//! Otherwise it lost the line only to a neighbouring word, and the transfer was *false* sharing.

use rustc_hash::FxHashMap;

use super::touch::Touch;

/// The words and copies followed at once. Past it they are forgotten, which bounds the memory.
const CAPACITY: usize = 1 << 17;

/// A word's latest use, and its latest by any other core than that one.
#[derive(Clone, Copy, Default)]
struct Uses {
    core: usize,
    latest: u64,
    by_others: u64,
}

impl Uses {
    fn add(&mut self, core: usize, time: u64) {
        if core != self.core {
            (self.core, self.by_others) = (core, self.latest);
        }
        self.latest = time;
    }

    fn latest_besides(self, core: usize) -> u64 {
        if core == self.core {
            self.by_others
        } else {
            self.latest
        }
    }
}

#[derive(Default)]
struct Word {
    address: u64,
    bytes: u32,
    writes: Uses,
    all: Uses,
}

impl Word {
    fn overlaps(&self, used: &Touch) -> bool {
        match self.address.checked_sub(used.address) {
            Some(gap) => gap < used.bytes.into(),
            None => used.address - self.address < self.bytes.into(),
        }
    }

    /// When another core last did something that conflicts with this use of the word.
    fn conflict(&self, used: &Touch) -> u64 {
        if used.writes() { self.all } else { self.writes }.latest_besides(used.cache)
    }
}

/// A core's copy of a line.
#[derive(Default)]
struct Cached<T> {
    last_used: u64,
    /// The transfer that brought it, until that is shown to be true sharing, and when the core
    /// last used the copy before.
    suspect: Option<(T, u64)>,
}

/// Follows the lines that have been transferred. `T` describes a transfer.
#[derive(Default)]
pub(super) struct Sharing<T> {
    /// Counts accesses.
    time: u64,
    lines: FxHashMap<u64, Vec<Word>>,
    copies: FxHashMap<(u64, usize), Cached<T>>,
    words: usize,
}

impl<T: Default> Sharing<T> {
    /// Takes a transfer, before its [`touch`](Self::touch). `describe` gets the neighbouring word
    /// that may be to blame. Returns the core's previous transfer of the line, if that was false.
    pub(super) fn transfer(
        &mut self,
        used: &Touch,
        describe: impl FnOnce(u64) -> Option<T>,
    ) -> Option<T> {
        let words: &[Word] = self.lines.entry(used.line).or_default();
        let copy: &mut Cached<T> = self.copies.get_mut(&(used.line, used.cache))?;
        let lost: u64 = copy.last_used;
        let changed = || words.iter().filter(|word| word.conflict(used) > lost);
        let suspect: Option<T> = match changed().any(|word| word.overlaps(used)) {
            true => None,
            false => changed()
                .max_by_key(|word| (word.writes.latest_besides(used.cache), word.conflict(used)))
                .and_then(|neighbour| describe(neighbour.address)),
        };
        let earlier = std::mem::replace(&mut copy.suspect, suspect.map(|it| (it, lost)));
        earlier.map(|(transfer, _)| transfer)
    }

    pub(super) fn touch(&mut self, used: &Touch) {
        let Some(words) = self.lines.get_mut(&used.line) else {
            return;
        };
        let overlapped = words.iter().filter(|word| word.overlaps(used));
        let conflict: u64 = overlapped.map(|it| it.conflict(used)).max().unwrap_or(0);
        let is_same = |word: &Word| (word.address, word.bytes) == (used.address, used.bytes);
        let known: Option<usize> = words.iter().position(is_same);
        let word: &mut Word = match known {
            Some(index) => &mut words[index],
            None => {
                self.words += 1;
                words.push_mut(Word::default())
            }
        };
        self.time += 1;
        let copy: &mut Cached<T> = self.copies.entry((used.line, used.cache)).or_default();
        copy.last_used = self.time;
        (copy.suspect).take_if(|(_, lost)| conflict > *lost);
        (word.address, word.bytes) = (used.address, used.bytes);
        word.all.add(used.cache, self.time);
        if used.writes() {
            word.writes.add(used.cache, self.time);
        }
    }

    pub(super) fn is_full(&self) -> bool {
        4 * self.lines.len() + self.words + self.copies.len() >= CAPACITY
    }

    /// Forgets everything, and returns the transfers that nothing has shown to be true sharing.
    pub(super) fn drain(&mut self) -> impl Iterator<Item = T> {
        self.lines.clear();
        self.words = 0;
        let suspects = self.copies.drain().filter_map(|(_, it)| it.suspect);
        suspects.map(|(transfer, _)| transfer)
    }
}
