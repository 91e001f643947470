//! Programs that the machine or a scheduler holds up, unless the next argument is `fixed`. Their data is small,
//! so they need a machine with small caches. A line with the program's name in its comment is one to blame.

use std::fs::File;
use std::hint::black_box;
use std::io::{BufWriter, Write};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use rayon::prelude::*;

use crate::causes::{cpus, is_fixed, on_every_cpu, work};

pub(crate) const ALL: &[(&str, fn())] = &[
    ("many-passes", many_passes),
    ("own-tables", own_tables),
    ("main-fills", main_fills),
    ("busy-units", busy_units),
    ("equal-shares", equal_shares),
    ("fresh-buffers", fresh_buffers),
    ("growing-heaps", growing_heaps),
    ("small-writes", small_writes),
    ("tiny-tasks", tiny_tasks),
];

const WORDS_PER_KIB: usize = 128;

fn many_passes() {
    let part: usize = WORDS_PER_KIB * if is_fixed() { 16 } else { 512 };
    on_every_cpu(|_| {
        for words in vec![1_u64; 512 * WORDS_PER_KIB].chunks(part) {
            for _ in 0..20 {
                black_box(black_box(words).iter().step_by(8).sum::<u64>()); // many-passes
            }
        }
    });
}

/// So many steps, each of which goes where the last one's word says.
#[inline(always)]
fn walk(table: &[u64], steps: usize) {
    let step = |at: u64, count: usize| {
        (table[(at >> 40) as usize % table.len()] + at + count as u64)
            .wrapping_mul(0x9E37_79B9_7F4A_7C15)
    };
    black_box((0..steps).fold(1, step));
}

fn own_tables() {
    let kib: usize = if is_fixed() { 24 } else { 160 };
    on_every_cpu(|_| {
        let table: Vec<u64> = vec![1; kib * WORDS_PER_KIB];
        walk(&table, 30_000); // own-tables
    });
}

fn main_fills() {
    let table = || vec![1_u64; 1024 * WORDS_PER_KIB];
    let tables: Vec<Vec<u64>> = (0..if is_fixed() { 0 } else { cpus() })
        .map(|_| table())
        .collect();
    on_every_cpu(|number| {
        let own: Option<Vec<u64>> = tables.is_empty().then(table);
        let table: &[u64] = own.as_ref().unwrap_or_else(|| &tables[number as usize]);
        walk(table, 60_000); // main-fills
    });
}

/// The fix is other code, which mostly waits for its own results.
fn busy_units() {
    on_every_cpu(|_| {
        if is_fixed() {
            work(1_000_000);
            return;
        }
        for step in 0..1_000_000_u64 {
            black_box(step ^ step >> 3 ^ step << 5 ^ step >> 7); // busy-units
        }
    });
}

fn equal_shares() {
    let (taken, piece): (AtomicU64, u64) = (AtomicU64::new(0), if is_fixed() { 1 } else { 100 });
    let total: u64 = 100 * cpus();
    on_every_cpu(|_| {
        while taken.fetch_add(piece, Relaxed) < total {
            work(piece * 20_000); // equal-shares
        }
    });
}

fn fresh_buffers() {
    // glibc always maps so large a block by itself.
    let (buffer, fixed) = (|| vec![0_u8; 40 << 20], is_fixed());
    on_every_cpu(|_| {
        let mut kept: Vec<u8> = buffer();
        for _ in 0..100 {
            black_box(&mut kept)[0] = work(5000) as u8;
            if !fixed {
                kept = buffer(); // fresh-buffers
            }
        }
    });
}

fn growing_heaps() {
    let fixed: bool = is_fixed();
    on_every_cpu(|_| {
        for _ in 0..500 {
            let block: Vec<u8> = black_box(vec![1; 4000]); // growing-heaps
            work(2000);
            std::mem::forget((!fixed).then_some(block));
        }
    });
}

fn small_writes() {
    let (file, room): (File, usize) = (
        tempfile::tempfile().unwrap(),
        8192 * usize::from(is_fixed()),
    );
    on_every_cpu(|_| {
        let mut log: BufWriter<&File> = BufWriter::with_capacity(room, &file);
        for _ in 0..500 {
            log.write_all(&work(1000).to_ne_bytes()).unwrap(); // small-writes
        }
    });
}

fn tiny_tasks() {
    let (items, least): (Vec<u64>, usize) = (vec![3; 200], if is_fixed() { 200 } else { 1 });
    for _ in 0..50 {
        let tasks = items.par_iter().with_min_len(least);
        black_box(tasks.map(|&it| work(it)).max()); // tiny-tasks
    }
}
