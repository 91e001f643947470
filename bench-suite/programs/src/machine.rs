//! Threads that share no data, and yet slow each other down in the machine's memory or in its kernel.

use std::fs::File;
use std::hint::black_box;
use std::io::Write;
use std::sync::Barrier;
use std::time::Instant;

use lock_harness::team;
use memmap2::{MmapMut, MmapOptions};

const PAGE: usize = 4096;
const WORDS_PER_KIB: usize = 1024 / size_of::<u64>();

/// Each thread makes its state, and has one round to warm up. Gives the nanoseconds for each unit of all
/// threads' later rounds, where a round returns its units.
fn time<S>(
    threads: usize,
    rounds: usize,
    make: impl Fn() -> S + Sync,
    round: impl Fn(&mut S) -> usize + Sync,
) -> f64 {
    let gate: Barrier = Barrier::new(threads);
    let thread = |_: usize| {
        let mut state: S = make();
        round(&mut state);
        gate.wait();
        let start: Instant = Instant::now();
        let units: usize = (0..rounds).map(|_| round(&mut state)).sum();
        // Freeing it would slow the others.
        std::mem::forget(state);
        (units, start, Instant::now())
    };
    let results = team::run(threads, &team::own_cpus(threads), &thread, || ());
    let (units, start, end): (usize, Instant, Instant) = (results.into_iter().flatten())
        .reduce(|a, b| (a.0 + b.0, a.1.min(b.1), a.2.max(b.2)))
        .expect("the threads start");
    (end - start).as_nanos() as f64 / units as f64
}

fn touch(pages: &mut [u8]) -> usize {
    (pages.iter_mut().step_by(PAGE)).for_each(|byte| *black_box(byte) = 1);
    pages.len() / PAGE
}

/// Each thread has `kib` of memory. The unit is a line, an access, a page, a mapping or a call.
pub(crate) fn run(name: &str, threads: usize, kib: usize, rounds: usize) -> Option<f64> {
    let words = || vec![1_u64; kib * WORDS_PER_KIB];
    let map = || MmapMut::map_anon(kib * 1024).expect("there is memory");
    let random = |updates: bool| {
        move |(words, random): &mut (Vec<u64>, fastrand::Rng)| {
            let (count, mut last): (usize, u64) = (words.len() / 8, 0);
            for _ in 0..count {
                // An update's address depends on the value before, as in a hash that is hard on memory.
                let index: usize =
                    (random.u64(..) ^ if updates { last } else { 0 }) as usize % words.len();
                last = last.wrapping_add(words[index]);
                if updates {
                    words[index] = last;
                }
            }
            black_box(last);
            count
        }
    };
    let table = || (words(), fastrand::Rng::with_seed(1));
    Some(match name {
        "stream-read" => time(threads, rounds, words, |words| {
            black_box(black_box(&*words).iter().sum::<u64>());
            words.len() / 8
        }),
        "stream-update" => time(threads, rounds, words, |words| {
            black_box(&mut *words)
                .iter_mut()
                .for_each(|word| *word += 3);
            words.len() / 8
        }),
        "stream-copy" => time(threads, rounds, words, |words| {
            let (from, to): (&mut [u64], &mut [u64]) = words.split_at_mut(kib * WORDS_PER_KIB / 2);
            (black_box(to).iter_mut().zip(from)).for_each(|(to, from)| *to = *from + 3);
            words.len() / 8
        }),
        "random-read" => time(threads, rounds, table, random(false)),
        "random-update" => time(threads, rounds, table, random(true)),
        "faults" => time(threads, rounds, || (), |()| touch(&mut map())),
        "large-vectors" => time(threads, rounds, || (), |()| touch(&mut vec![0; kib * 1024])),
        // As a WebAssembly runtime does for each instance: it reserves much, and opens and uses little.
        "mapping" => time(
            threads,
            rounds,
            || (),
            |()| {
                let reserved = MmapOptions::new().len(kib * 1024).map_anon();
                let sealed = reserved.and_then(MmapMut::make_read_only);
                touch(
                    &mut sealed
                        .and_then(|it| it.make_mut())
                        .expect("there is memory")[..PAGE],
                )
            },
        ),
        "one-file" | "own-files" => {
            let open = || tempfile::tempfile().expect("there is a folder for it");
            let shared: File = open();
            time(threads, rounds, open, |own| {
                let mut file: &File = if name == "one-file" { &shared } else { own };
                file.write_all(&[1; 100]).expect("there is room");
                1
            })
        }
        _ => return None,
    })
}
