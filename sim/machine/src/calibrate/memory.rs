//! Timings of memory and of the last-level cache.

use std::hint::black_box;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use lock_harness::crew::Member;
use lock_harness::timing::ns_since;

/// What one CPU reads in a sample: more than a private cache holds, and less than a last-level one.
const PART_WORDS: usize = (4 << 20) / size_of::<u64>();

/// So large that no part is still in a cache when its turn comes again.
pub(super) struct Buffer {
    words: Vec<u64>,
    /// It orders nothing, so it is Relaxed.
    next_part: AtomicUsize,
}

impl Buffer {
    pub(super) fn new(cpus: usize) -> Self {
        Self {
            words: vec![1; PART_WORDS * (4 * cpus).max(64)],
            next_part: AtomicUsize::new(0),
        }
    }

    fn part(&self) -> &[u64] {
        let first: usize = self.next_part.fetch_add(1, Relaxed) * PART_WORDS % self.words.len();
        &self.words[first..][..PART_WORDS]
    }

    /// In GB/s, while the first `readers` of the crew read from memory.
    pub(super) fn stream(&self, member: &Member<'_>, readers: usize) -> f64 {
        member.sync();
        let start: Instant = Instant::now();
        if member.index < readers {
            read(self.part());
        }
        member.sync();
        (readers * PART_WORDS * size_of::<u64>()) as f64 / ns_since(start)
    }

    /// The same for one that reads from the last-level cache.
    pub(super) fn stream_again(&self) -> f64 {
        let part: &[u64] = self.part();
        (0..2).for_each(|_| read(part));
        let start: Instant = Instant::now();
        read(part);
        size_of_val(part) as f64 / ns_since(start)
    }
}

fn read(words: &[u64]) {
    black_box(black_box(words).iter().fold(0, |all, word| all ^ word));
}
