//! Two threads that take turns by a flag, with no lock, and use some lines in each turn.

use std::cell::UnsafeCell;
use std::hint::black_box;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam_utils::CachePadded;

use crate::contention::race;

/// The flag's value once the time is up. Otherwise it says whose turn it is.
const OVER: usize = 2;

/// Data that belongs to whoever has the turn.
struct Turns<T> {
    flag: CachePadded<AtomicUsize>,
    data: CachePadded<UnsafeCell<T>>,
}

// SAFETY: only the thread that has the turn uses the data.
unsafe impl<T: Send> Sync for Turns<T> {}

/// Two threads take strict turns at `data`. `turn` is told whose it is. It gives the figures of [`race`].
pub(crate) fn take_turns<T: Send>(
    data: T,
    micros: u64,
    turn: impl Fn(&mut T, usize, &mut fastrand::Rng) + Sync,
) -> Vec<f64> {
    let turns: &Turns<T> = &Turns {
        flag: CachePadded::default(),
        data: UnsafeCell::new(data).into(),
    };
    race(2, micros, &|number, mut stopwatch| {
        let (mut random, mut count): (fastrand::Rng, u64) =
            (fastrand::Rng::with_seed(number as u64), 0);
        loop {
            let mut flag: usize;
            // Acquire pairs with the other thread's Release below.
            while {
                flag = turns.flag.load(Acquire);
                flag == 1 - number
            } {
                std::hint::spin_loop();
            }
            if flag == OVER || !stopwatch.is_running() {
                turns.flag.store(OVER, Release);
                return count;
            }
            // SAFETY: the other thread waits for the flag.
            turn(unsafe { &mut *turns.data.get() }, number, &mut random);
            turns.flag.store(1 - number, Release);
            count += 1;
        }
    })
}

/// Each turn uses so many lines in the way that is named. They lie scattered, so that no prefetcher helps.
pub(crate) fn run(way: &str, lines: usize, micros: u64) -> Option<Vec<f64>> {
    const SPACING: usize = 64;
    type Memory = Vec<CachePadded<usize>>;
    let mut random: fastrand::Rng = fastrand::Rng::with_seed(1);
    let mut places: Vec<usize> = (0..2 * lines)
        .map(|line| line * SPACING + random.usize(..SPACING))
        .collect();
    random.shuffle(&mut places);
    let mut memory: Memory = vec![CachePadded::new(0); 2 * lines * SPACING];
    (places.windows(2)).for_each(|pair| *memory[pair[0]] = pair[1]);
    let halves: [&[usize]; 2] = [&places[..lines], &places[lines..]];
    let shared: &[usize] = halves[0];
    Some(match way {
        "written" => take_turns(memory, micros, |memory, number, _| {
            shared.iter().for_each(|&line| *memory[line] = number);
        }),
        "updated" => take_turns(memory, micros, |memory, _, _| {
            shared.iter().for_each(|&line| *memory[line] += 1);
        }),
        // Each thread reads a message, and writes its answer elsewhere.
        "read" => take_turns(memory, micros, |memory, number, _| {
            let sum: usize = halves[1 - number].iter().map(|&line| *memory[line]).sum();
            (halves[number].iter()).for_each(|&line| *memory[line] = sum % 2);
        }),
        // Each line says which is next.
        "dependent" => take_turns(memory, micros, |memory, _, _| {
            (0..lines).fold(shared[0], |line, _| {
                let next: usize = *memory[line];
                *memory[line] = black_box(next);
                next
            });
        }),
        _ => return None,
    })
}
