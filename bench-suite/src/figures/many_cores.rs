//! Our mutexes beside their peers on the presets, under `exec`.

use std::iter::once;

use anyhow::Result;
use lock_harness::plot::{Axis, Plot, Stroke};
use lock_harness::sweep::sweep;
use lock_harness::table::Table;
use sim_cache::Machine;

use super::request::Request;
use crate::rounds::median;
use crate::runner::{Runner, Simulated, machine};

const SERVERS: [&str; 3] = ["graviton2", "xeon-gold-6242-2s", "epyc-7773x"];
const DEFAULT: &str = "qspinlock::Mutex";

/// 20 ns inside the lock and 100 ns outside.
pub(super) fn usual_work(request: &Request) -> Result<()> {
    const LOCKS: [&str; 8] = [
        "std",
        "parking_lot",
        "usync",
        DEFAULT,
        "qspinlock::FairMutex",
        "mcs::Mutex",
        "clh::Mutex",
        "qspinlock::SpinMutex",
    ];
    const SEEDS: u64 = 3;
    let runner: Runner = Runner::of("bench-programs")?;
    let times = |name: &str, threads: usize| {
        sweep(&LOCKS, |lock| {
            let arguments: String = format!("workload {lock} {threads} 20 100 3000 0");
            runner.median_figure(&machine(name)?, threads, SEEDS, &arguments)
        })
    };
    let mut table: Table = Table::new(
        ["simulated ns per acquisition", "threads"]
            .into_iter()
            .chain(LOCKS),
    );
    for (name, threads) in once((SERVERS[0], 1)).chain(SERVERS.map(|name| (name, 64))) {
        let times = times(name, threads)?
            .into_iter()
            .map(|ns| format!("{ns:.0}"));
        table.push(
            [name.to_owned(), threads.to_string()]
                .into_iter()
                .chain(times),
        );
    }
    request.publish(table.markdown())?;
    let mut plot: Plot<'_> = Plot::new(
        "Simulated: beside std, on two Xeon sockets of 16 cores",
        Axis::Log2("threads"),
        Axis::Linear("million acquisitions a second"),
    );
    for threads in [1, 2, 4, 8, 16, 32, 64] {
        for (lock, ns) in LOCKS.into_iter().zip(times(SERVERS[1], threads)?) {
            let stroke: Stroke = if lock.contains("::") {
                Stroke::Solid
            } else {
                Stroke::Dashed
            };
            plot.add(lock, "", stroke, (threads as f64, 1000.0 / ns));
        }
    }
    request.draw(&plot.svg())
}

/// The default mutex over the better of std's and parking_lot's.
pub(super) fn any_work(request: &Request) -> Result<()> {
    /// Nanoseconds inside and outside the lock, and shared lines.
    const WORKS: [[u64; 3]; 7] = [
        [0, 0, 0],
        [20, 100, 0],
        [20, 100, 8],
        [200, 1000, 0],
        [100, 5000, 1],
        [1000, 200, 2],
        [5000, 5000, 0],
    ];
    /// Threads, CPUs, and microseconds: a few turns of the queue, or some time slices if threads share CPUs.
    const CROWDS: [[usize; 3]; 6] = [
        [2, 2, 2000],
        [4, 4, 2000],
        [16, 16, 2000],
        [64, 64, 2000],
        [8, 2, 6000],
        [64, 16, 6000],
    ];
    let runner: Runner = Runner::of("bench-programs")?;
    let mut table: Table = Table::new([
        "threads",
        "CPUs",
        "best",
        "median",
        "worst",
        "the worst case",
    ]);
    for [threads, cpus, micros] in CROWDS {
        let cases = SERVERS.map(|name| WORKS.map(|work| (name, work)));
        let mut gains: Vec<(f64, String)> =
            sweep(cases.as_flattened(), |&(name, [inside, outside, lines])| {
                let time = |lock: &str| {
                    let arguments: String =
                        format!("workload {lock} {threads} {inside} {outside} {micros} {lines}");
                    runner.median_figure(&machine(name)?, cpus, 1, &arguments)
                };
                let gain: f64 = time("std")?.min(time("parking_lot")?) / time(DEFAULT)?;
                anyhow::Ok((gain, format!("{name}, {inside}/{outside}/{lines}")))
            })?;
        gains.sort_by(|a, b| a.0.total_cmp(&b.0));
        table.push([
            threads.to_string(),
            cpus.to_string(),
            format!("{:.2}", gains[gains.len() - 1].0),
            format!("{:.2}", median(gains.iter().map(|it| it.0))),
            format!("{:.2}", gains[0].0),
            gains[0].1.clone(),
        ]);
    }
    request.publish(table.markdown())
}

/// The combining mutex over the better of std's and the default one.
pub(super) fn combining(request: &Request) -> Result<()> {
    /// A name, the structure in `bench-programs`, and nanoseconds of further work under the lock.
    const WORKS: [(&str, &str, u32); 7] = [
        ("4 lines, 10 ns", "lines", 10),
        ("4 lines, 100 ns", "lines", 100),
        ("ordered map", "ordered-map", 0),
        ("LRU cache", "lru-cache", 0),
        ("heap of timers", "heap", 0),
        ("hash map", "hash-map", 0),
        ("queue", "queue", 0),
    ];
    const THREADS: usize = 64;
    let runner: Runner = Runner::of("bench-programs")?;
    let machines: Vec<Machine> = SERVERS.into_iter().map(machine).collect::<Result<_>>()?;
    let mut table: Table = Table::new(
        once("simulated gain")
            .chain(SERVERS)
            .chain(["slowest 1% no slower on"]),
    );
    for (work, structure, inside) in WORKS {
        let results: Vec<(f64, bool)> = sweep(&machines, |machine| {
            // It is long enough for the combiner to change a few times.
            let run = |lock: &str| {
                runner.simulate(
                    machine,
                    THREADS,
                    1,
                    &format!("share {structure} {lock} {THREADS} {inside} 500 4000"),
                )
            };
            let [std, default, own]: [Simulated; 3] =
                [run("std")?, run(DEFAULT)?, run("combining::Mutex")?];
            anyhow::Ok((
                std.figure.min(default.figure) / own.figure,
                own.last_figure <= default.last_figure,
            ))
        })?;
        let gains = results.iter().map(|it| format!("{:.1}", it.0));
        let no_slower: usize = results.iter().filter(|it| it.1).count();
        table.push(
            once(work.to_owned())
                .chain(gains)
                .chain([format!("{no_slower} of {}", results.len())]),
        );
    }
    request.publish(table.markdown())
}
