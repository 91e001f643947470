//! Runs the program that its arguments name, and prints that program's figures on one line.

mod contention;
mod floats;
mod hand_offs;
mod machine;
mod published;
mod serial;
mod sharing;
mod structures;

use std::marker::PhantomData;
use std::process::ExitCode;

use bench_programs::peers::{
    Combining, Exclusive, Lamlock, Mcslock, OldParkingLot, Spin, Std, Usync,
};
use lock_harness::baselines::TtasLock;
use lock_harness::workload::Subject;
use raw_lock::lock_api::Mutex;

use sharing::{Alternate, Share};

const USAGE: &str =
    "usage: bench-programs arithmetic|sort|map|tree|text|matrix|stencil|bodies|triad ROUNDS
       bench-programs contend LOCK THREADS INSIDE OUTSIDE MICROSECONDS
       bench-programs workload LOCK THREADS INSIDE OUTSIDE MICROSECONDS [SHARED_LINES]
       bench-programs share STRUCTURE LOCK THREADS INSIDE OUTSIDE MICROSECONDS
       bench-programs alternate STRUCTURE moving|staying MICROSECONDS
       bench-programs hand-off written|updated|read|dependent LINES MICROSECONDS
       bench-programs machine NAME THREADS KIB ROUNDS
       bench-programs lock-bench LOCK LOCKS OPERATIONS
       bench-programs parking-lot LOCK THREADS MICROSECONDS
       bench-programs small-atomics LINES THREADS_PER_WORD ITERATIONS
       bench-programs small-locks LOCK THREADS_PER_LOCK ITERATIONS";

fn with_lock<S: Subject + Sync>(program: &str, numbers: &[u64]) -> Option<Vec<f64>> {
    Some(match (program, numbers) {
        ("contend", &[threads, inside, outside, micros]) => {
            contention::contend::<S>(threads as usize, [inside, outside], micros)
        }
        ("workload", &[threads, inside, outside, micros, ref lines @ ..]) if lines.len() < 2 => {
            let lines: usize = lines.first().map_or(0, |&lines| lines as usize);
            contention::workload::<S>(threads as usize, [inside, outside], lines, micros)
        }
        ("lock-bench", &[locks, operations]) => {
            vec![published::lock_bench::<S>(locks as u32, operations)]
        }
        ("parking-lot", &[threads, micros]) => {
            vec![published::parking_lot::<S>(threads as usize, micros)]
        }
        _ => return None,
    })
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

fn run(words: &[&str]) -> Option<Vec<f64>> {
    let numbers = |words: &[&str]| {
        words
            .iter()
            .map(|word| word.parse().ok())
            .collect::<Option<Vec<u64>>>()
    };
    let (program, lock, rest): (&str, &str, &[&str]) = match words {
        [program, rounds] => return Some(vec![serial::time(program, rounds.parse().ok()?)?]),
        ["small-atomics", rest @ ..] => {
            let [lines, sharers, iterations]: [u64; 3] = numbers(rest)?.try_into().ok()?;
            return Some(vec![published::small_atomics(
                lines as usize,
                sharers as usize,
                iterations,
            )]);
        }
        ["machine", name, rest @ ..] => {
            let [threads, kib, rounds]: [u64; 3] = numbers(rest)?.try_into().ok()?;
            return Some(vec![machine::run(
                name,
                threads as usize,
                kib as usize,
                rounds as usize,
            )?]);
        }
        ["hand-off", way, lines, micros] => {
            return hand_offs::run(way, lines.parse().ok()?, micros.parse().ok()?);
        }
        ["alternate", structure, way @ ("moving" | "staying"), micros] => {
            let (moves, micros): (bool, u64) = (*way == "moving", micros.parse().ok()?);
            return structures::run(structure, Alternate { moves, micros });
        }
        ["share", program, lock, rest @ ..] | [program @ "small-locks", lock, rest @ ..] => {
            let run: fn(&str, &[u64]) -> Option<Vec<f64>> = match *lock {
                "std" => with_closures::<Std>,
                "qspinlock-steal" => with_closures::<qspinlock::RawMutex>,
                "combining" => with_closures::<Combining>,
                "lamlock" => with_closures::<Lamlock>,
                _ => return None,
            };
            return run(program, &numbers(rest)?);
        }
        [program, lock, rest @ ..] => (program, lock, rest),
        _ => return None,
    };
    let run: fn(&str, &[u64]) -> Option<Vec<f64>> = match lock {
        "std" => with_lock::<Std>,
        "parking_lot" => with_lock::<parking_lot::Mutex<u64>>,
        "parking_lot-0.12" => with_lock::<OldParkingLot>,
        "usync" => with_lock::<Usync>,
        "spin" => with_lock::<Spin>,
        "mcslock" => with_lock::<Mcslock<mcslock::relax::Spin>>,
        "mcslock-yield" => with_lock::<Mcslock<mcslock::relax::Yield>>,
        "ttas" => with_lock::<Mutex<TtasLock, u64>>,
        "qspinlock-steal" => with_lock::<qspinlock::Mutex<u64>>,
        "qspinlock-fair" => with_lock::<qspinlock::FairMutex<u64>>,
        "qspinlock" => with_lock::<qspinlock::SpinMutex<u64>>,
        "mcs-park" => with_lock::<mcs::Mutex<u64>>,
        "mcs" => with_lock::<mcs::SpinMutex<u64>>,
        "clh-park" => with_lock::<clh::Mutex<u64>>,
        "combining" => with_lock::<Combining>,
        "lamlock" => with_lock::<Lamlock>,
        "clh" => with_lock::<clh::SpinMutex<u64>>,
        _ => return None,
    };
    run(program, &numbers(rest)?)
}

fn main() -> ExitCode {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let Some(figures) = run(&words.iter().map(String::as_str).collect::<Vec<&str>>()) else {
        eprintln!("{USAGE}");
        return ExitCode::from(2);
    };
    println!(
        "{}",
        figures
            .iter()
            .map(f64::to_string)
            .collect::<Vec<String>>()
            .join(" ")
    );
    ExitCode::SUCCESS
}
