//! What a program sees of threads, time and its machine.

use std::collections::HashSet;
use std::hint::{black_box, spin_loop};
use std::sync::Barrier;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Condvar, Mutex};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use crate::sum_over;

pub(crate) const ALL: &[(&str, fn())] = &[
    ("brief-threads", || _ = sum_over(16, |number| number)),
    ("threads-in-turn", || {
        (0..4).for_each(|_| _ = sum_over(1, |number| number))
    }),
    ("condvar-turns", condvar_turns),
    ("exchanges", exchanges),
    ("streams", streams),
    ("chance", chance),
    ("thread-locals", thread_locals),
    ("panic", || {
        panic!("{:?}", thread::spawn(|| panic!("first")).join().is_err())
    }),
    ("overflow", || _ = thread::spawn(|| recurse(0)).join()),
    ("abort", || std::process::abort()),
    ("own-boxes", own_boxes),
    ("machine", machine),
    ("waits", waits),
    ("busy", busy),
    ("pauses", || {
        println!(
            "{}",
            time(|| (0..10_000).for_each(|_| spin_loop())).as_micros()
        )
    }),
    ("multiplications", || {
        println!("{}", time(multiply).as_micros())
    }),
    ("watchman", watchman),
    ("laps", laps),
    #[cfg(target_arch = "x86_64")]
    ("prefetches", prefetches),
    ("nothing", || ()),
];

type Line = CachePadded<AtomicU64>;

fn time(action: impl FnOnce()) -> Duration {
    let start: Instant = Instant::now();
    action();
    start.elapsed()
}

fn streams() {
    let line: String = std::io::stdin().lines().map(Result::unwrap).collect();
    println!(
        "{line} {:?}",
        std::env::args().skip(2).collect::<Vec<String>>()
    );
    eprintln!("to standard error");
    _ = thread::spawn(|| std::process::exit(7)).join();
}

fn chance() {
    let order: Mutex<Vec<u64>> = Mutex::default();
    sum_over(4, |number| {
        (0..50)
            .inspect(|_| order.lock().unwrap().push(number))
            .sum()
    });
    println!(
        "{:?}\n{order:?} {:?}",
        (0..20).collect::<HashSet<u32>>(),
        Instant::now()
    );
}

fn thread_locals() {
    struct Named(std::cell::Cell<u64>);
    impl Drop for Named {
        fn drop(&mut self) {
            println!("dropped {}", self.0.get());
        }
    }
    thread_local!(static OWN: Named = const { Named(std::cell::Cell::new(0)) });
    let start = |number: u64| {
        thread::spawn(move || {
            OWN.with(|own| own.0.set(number));
            sleep(Duration::from_millis(number));
        })
    };
    [3, 1, 2]
        .map(start)
        .into_iter()
        .for_each(|thread| thread.join().unwrap());
    println!("joined");
}

fn recurse(depth: u64) -> u64 {
    let frame: [u64; 512] = [depth; _];
    if black_box(depth) == u64::MAX {
        0
    } else {
        recurse(black_box(&frame)[1] + 1) + black_box(&frame)[2]
    }
}

fn machine() {
    let cpus = || core_affinity::get_core_ids().unwrap();
    print!(
        "{} {}",
        thread::available_parallelism().unwrap(),
        cpus().len()
    );
    core_affinity::set_for_current(cpus()[3]);
    println!(
        " {:?}",
        cpus().iter().map(|cpu| cpu.id).collect::<Vec<usize>>()
    );
}

/// In milliseconds.
fn waits() {
    let (mutex, never): (Mutex<()>, Condvar) = Default::default();
    let times: [Duration; 3] = [
        time(|| sleep(Duration::from_secs(3600))),
        time(|| drop(never.wait_timeout(mutex.lock().unwrap(), Duration::from_millis(20)))),
        time(|| thread::park_timeout(Duration::from_millis(5))),
    ];
    println!("{:?}", times.map(|time| time.as_millis()));
}

/// A million dependent multiplications.
fn multiply() {
    black_box(
        (0..black_box(1_000_000)).fold(black_box(3_u64), |value, _| value.wrapping_mul(value) ^ 1),
    );
}

/// How many times as long eight threads take as one.
fn busy() {
    let [one, eight]: [Duration; 2] = [1, 8].map(|threads| {
        time(|| {
            sum_over(threads, |_| (0..100_000).inspect(|_| spin_loop()).sum());
        })
    });
    println!("{:.0}", eight.div_duration_f64(one));
}

/// A thread spins for long, while another polls a flag between a known number of sleeps.
fn watchman() {
    static FLAGS: [AtomicBool; 2] = [const { AtomicBool::new(false) }; _];
    let spinner = thread::spawn(|| {
        while !black_box(&FLAGS)[0].load(Relaxed) {
            spin_loop();
        }
    });
    for _ in (0..320).take_while(|_| !black_box(&FLAGS)[1].load(Relaxed)) {
        sleep(Duration::from_millis(1));
    }
    FLAGS[0].store(true, Relaxed);
    println!("{:?}", spinner.join().is_ok());
}

/// One thread counts its laps for 3 ms, and another just spins for 100 s.
fn laps() {
    static FLAGS: [AtomicBool; 2] = [const { AtomicBool::new(false) }; _];
    let is_clear = |flag: usize| !black_box(&FLAGS)[flag].load(Relaxed);
    let counter = thread::spawn(move || {
        (0..)
            .take_while(|_| is_clear(0))
            .inspect(|_| spin_loop())
            .count()
    });
    let spinner = thread::spawn(|| {
        let flag: &AtomicBool = black_box(&FLAGS[1]);
        while !flag.load(Relaxed) {
            spin_loop();
        }
    });
    sleep(Duration::from_millis(3));
    FLAGS[0].store(true, Relaxed);
    sleep(Duration::from_secs(100));
    FLAGS[1].store(true, Relaxed);
    spinner.join().unwrap();
    println!("{}", counter.join().unwrap());
}

/// The time to read lines that another thread has written: as they are, after a prefetch, and after
/// the same instruction has been used on many lines that no one else held.
#[cfg(target_arch = "x86_64")]
fn prefetches() {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};

    #[inline(never)]
    fn prefetch(line: &Line) {
        // SAFETY: every x86-64 processor has the instruction.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(black_box(line)).cast()) };
    }

    let read = |prefetches: bool| {
        let lines: [Line; 32] = Default::default();
        sum_over(1, |_| {
            (lines.iter().inspect(|line| line.store(1, Relaxed))).count() as u64
        });
        time(|| {
            lines.iter().filter(|_| prefetches).for_each(prefetch);
            // Each address depends on the read before, or the misses would overlap by themselves.
            let mut index: usize = 0;
            while let Some(line) = lines.get(index) {
                index += line.load(Relaxed) as usize;
            }
        })
    };
    let (plain, prefetched): (Duration, Duration) = (read(false), read(true));
    (0..5000).for_each(|_| prefetch(&Line::default()));
    println!(
        "{}",
        [plain, prefetched, read(true)]
            .map(|it| it.as_nanos().to_string())
            .join(" ")
    );
}

/// The time for two threads to take turns, in which each exchanges a word and counts on another line:
/// with no read of the word, with one after the exchange, and with one before it.
fn exchanges() {
    let take_turns = |reads_before: bool, reads_after: bool| {
        let [turn, word, count]: &[Line; 3] = &Default::default();
        let play = |player: u64| {
            for _ in 0..500 {
                while turn.load(Relaxed) != player {
                    spin_loop();
                }
                black_box(reads_before.then(|| word.load(Relaxed)));
                black_box(word.swap(player, Relaxed));
                black_box(reads_after.then(|| word.load(Relaxed)));
                count.store(count.load(Relaxed) + 1, Relaxed);
                turn.store(1 - player, Relaxed);
            }
            0
        };
        time(|| _ = sum_over(2, play)).as_nanos()
    };
    let (plain, after): (u128, u128) = (take_turns(false, false), take_turns(false, true));
    println!("{plain} {after} {}", take_turns(true, false));
}

/// Each of 64 threads counts at both ends of a box of its own.
fn own_boxes() {
    let gate: Barrier = Barrier::new(64);
    sum_over(64, |_| {
        gate.wait();
        let own: Box<[AtomicU64; 11]> = black_box(Box::default());
        gate.wait();
        (0..10_000).for_each(|round| _ = own[round % 2 * 10].fetch_add(1, Relaxed));
        gate.wait();
        0
    });
}

fn condvar_turns() {
    let (turn, changed): (std::sync::Mutex<u64>, std::sync::Condvar) = Default::default();
    sum_over(2, |player| {
        for _ in 0..500 {
            *changed
                .wait_while(turn.lock().unwrap(), |turn| *turn % 2 != player)
                .unwrap() += 1;
            changed.notify_one();
        }
        0
    });
}
