//! Runs the program that its arguments name, and prints that program's figures on one line.

mod contention;
mod exclusive;
mod floats;
mod hand_offs;
mod machine;
mod published;
mod serial;
mod sharing;
mod structures;

use std::marker::PhantomData;
use std::process::ExitCode;

use bench_programs::locks::{self, Visitor};
use lock_harness::workload::Subject;

use exclusive::Exclusive;
use sharing::{Alternate, Share};

const USAGE: &str =
    "usage: bench-programs arithmetic|sort|map|tree|text|matrix|stencil|bodies|triad ROUNDS
       bench-programs contend LOCK THREADS INSIDE OUTSIDE MICROSECONDS
       bench-programs workload LOCK THREADS INSIDE OUTSIDE MICROSECONDS SHARED_LINES
       bench-programs share STRUCTURE LOCK THREADS INSIDE OUTSIDE MICROSECONDS
       bench-programs alternate STRUCTURE moving|staying MICROSECONDS
       bench-programs hand-off written|updated|read|dependent LINES MICROSECONDS
       bench-programs machine NAME THREADS KIB ROUNDS
       bench-programs lock-bench LOCK LOCKS OPERATIONS
       bench-programs parking-lot LOCK THREADS MICROSECONDS
       bench-programs small-atomics LINES THREADS_PER_WORD ITERATIONS
       bench-programs small-locks LOCK THREADS_PER_LOCK ITERATIONS";

/// A program's name and its numbers.
struct WithLock<'a>(&'a str, &'a [u64]);

impl Visitor for WithLock<'_> {
    type Output = Option<Vec<f64>>;

    fn visit<S: Subject + Sync>(self) -> Option<Vec<f64>> {
        Some(match (self.0, self.1) {
            ("contend", &[threads, inside, outside, micros]) => {
                contention::contend::<S>(threads as usize, [inside, outside], micros)
            }
            ("workload", &[threads, inside, outside, micros, lines]) => contention::workload::<S>(
                threads as usize,
                [inside, outside],
                lines as usize,
                micros,
            ),
            ("lock-bench", &[locks, operations]) => {
                vec![published::lock_bench::<S>(locks as u32, operations)]
            }
            ("parking-lot", &[threads, micros]) => {
                vec![published::parking_lot::<S>(threads as usize, micros)]
            }
            _ => return None,
        })
    }
}

fn with_closures<L: Exclusive>(program: &str, numbers: &[u64]) -> Option<Vec<f64>> {
    match (program, numbers) {
        ("small-locks", &[sharers, iterations]) => Some(vec![published::small_locks::<L>(
            sharers as usize,
            iterations,
        )]),
        (structure, &[threads, inside, outside, micros]) => {
            let share: Share<L> = Share {
                threads: threads as usize,
                work: [inside, outside],
                micros,
                lock: PhantomData,
            };
            structures::run(structure, share)
        }
        _ => None,
    }
}

/// The arguments are some words, and then some numbers.
fn run(words: &[&str], numbers: &[u64]) -> Option<Vec<f64>> {
    match (words, numbers) {
        ([program], &[rounds]) => Some(vec![serial::time(program, rounds)?]),
        (["small-atomics"], &[lines, sharers, iterations]) => {
            let ns: f64 = published::small_atomics(lines as usize, sharers as usize, iterations);
            Some(vec![ns])
        }
        (["machine", name], &[threads, kib, rounds]) => {
            let ns: f64 = machine::run(name, threads as usize, kib as usize, rounds as usize)?;
            Some(vec![ns])
        }
        (["hand-off", way], &[lines, micros]) => hand_offs::run(way, lines as usize, micros),
        (["alternate", structure, way @ ("moving" | "staying")], &[micros]) => {
            let moves: bool = *way == "moving";
            structures::run(structure, Alternate { moves, micros })
        }
        (["share", program, lock] | [program @ "small-locks", lock], _) => match *lock {
            "std" => with_closures::<std::sync::Mutex<()>>(program, numbers),
            "qspinlock::Mutex" => with_closures::<qspinlock::Mutex<()>>(program, numbers),
            "combining::Mutex" => with_closures::<combining::Mutex<()>>(program, numbers),
            _ => None,
        },
        ([program, lock], _) => locks::visit(lock, WithLock(program, numbers))?,
        _ => None,
    }
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let numbers: Vec<u64> = arguments.iter().filter_map(|it| it.parse().ok()).collect();
    let words: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let Some(figures) = run(&words[..words.len() - numbers.len()], &numbers) else {
        eprintln!("{USAGE}");
        return ExitCode::from(2);
    };
    let figures: Vec<String> = figures.iter().map(f64::to_string).collect();
    println!("{}", figures.join(" "));
    ExitCode::SUCCESS
}
