//! Timings of memory and of the last-level cache.

use std::hint::black_box;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard};
use std::time::Instant;

use lock_harness::sampling::Member;
use lock_harness::timing::ns_since;

/// What one CPU reads in a sample: more than a private cache holds, and less than a last-level one.
const PART_BYTES: usize = 4 << 20;

/// So large that no part is still in a cache when its turn comes again. No two CPUs use one part at once.
pub(super) struct Buffer {
    parts: Vec<Mutex<Vec<u64>>>,
    /// It orders nothing, so it is Relaxed.
    next_part: AtomicUsize,
}

impl Buffer {
    pub(super) fn new(cpus: usize) -> Self {
        let part = |_| Mutex::new(vec![1; PART_BYTES / size_of::<u64>()]);
        Self {
            parts: (0..(4 * cpus).max(64)).map(part).collect(),
            next_part: AtomicUsize::new(0),
        }
    }

    fn part(&self) -> MutexGuard<'_, Vec<u64>> {
        let part: usize = self.next_part.fetch_add(1, Relaxed) % self.parts.len();
        self.parts[part].lock().expect("no one panics")
    }

    /// In GB/s, while each of the first `users` of the team makes a pass over a part.
    fn rate(&self, member: &Member<'_>, users: usize, pass: fn(&mut [u64])) -> f64 {
        member.sync();
        let start: Instant = Instant::now();
        if member.index < users {
            pass(&mut self.part());
        }
        member.sync();
        (users * PART_BYTES) as f64 / ns_since(start)
    }

    pub(super) fn stream(&self, member: &Member<'_>, readers: usize) -> f64 {
        self.rate(member, readers, read)
    }

    /// Each line is read, and later written back.
    pub(super) fn update(&self, member: &Member<'_>, writers: usize) -> f64 {
        2.0 * self.rate(member, writers, |words| {
            words.iter_mut().for_each(|word| *word += 1)
        })
    }

    /// One CPU's reads of the last-level cache, which takes a few passes to keep all of a part.
    pub(super) fn stream_again(&self) -> f64 {
        let part: &mut [u64] = &mut self.part();
        (0..6).for_each(|_| read(part));
        let start: Instant = Instant::now();
        read(part);
        PART_BYTES as f64 / ns_since(start)
    }
}

/// One word of each line, so that no instruction limits the rate.
fn read(words: &mut [u64]) {
    let lines = black_box(words).chunks_exact(64 / size_of::<u64>());
    black_box(lines.fold(0, |all, line| all ^ line[0]));
}
