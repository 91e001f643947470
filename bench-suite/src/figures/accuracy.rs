//! The simulator against measurements on the host.

use std::time::Instant;

use anyhow::Result;
use lock_harness::output::print;
use lock_harness::table::Table;
use lock_harness::timing::ns_since;
use sim_cache::{Lock, Machine, Workload};

use super::comparison::{Comparison, cases, scatter, summary};
use super::host::{Case, Program, compare};
use super::lock_loop::LockLoop;
use super::request::{Request, publish};
use crate::rounds::median;
use crate::runner::Runner;

const SERIAL: [&str; 9] = [
    "arithmetic",
    "sort",
    "map",
    "tree",
    "text",
    "matrix",
    "stencil",
    "bodies",
    "triad",
];

/// The arguments of `bench-runtimes`, and the threads that are busy. Each runs for 10 to 50 ms.
const RUNTIMES: [(&str, usize); 17] = [
    ("turns-condvar 4000", 2),
    ("turns-park 4000", 2),
    ("turns-barrier 4000", 2),
    ("channel-replies 2000", 2),
    ("channel-stream 200000", 2),
    ("channel-crossbeam 200000", 2),
    ("alloc-boxes 500000", 1),
    ("alloc-batches 300000", 1),
    ("alloc-handed-over 200000", 2),
    ("alloc-pages 32", 1),
    ("socket-tcp 1000", 2),
    ("socket-unix 2000", 2),
    ("socket-bulk 4000", 2),
    ("tokio-echo 4000", 2),
    ("tokio-tasks 20000", 2),
    ("rayon-sort 500000", 2),
    ("rayon-words 200000", 2),
];

/// Programs of `bench-programs machine`, each with its KiB for a thread and its rounds.
const MACHINE: [(&str, usize, usize); 13] = [
    ("stream-read", 4096, 20),
    ("stream-read", 131_072, 1),
    ("stream-update", 131_072, 1),
    ("stream-copy", 131_072, 1),
    ("random-read", 4096, 8),
    ("random-read", 131_072, 1),
    ("random-update", 4096, 4),
    ("random-update", 65_536, 1),
    ("faults", 1024, 20),
    ("large-vectors", 65_536, 1),
    ("mapping", 16_384, 1000),
    ("one-file", 0, 5000),
    ("own-files", 0, 5000),
];

/// Prints every case, and publishes their errors.
fn check(request: &Request, all: &[impl Case]) -> Result<Vec<Comparison>> {
    let mut rows: Vec<Comparison> = compare(request, all)?;
    rows.sort_by_key(|row| all.iter().position(|it| it.group() == row.group));
    print(&cases(&rows))?;
    request.publish(summary(&rows)).map(|()| rows)
}

impl Runner {
    fn program(&self, group: &'static str, arguments: String, threads: usize) -> Program<'_> {
        Program {
            runner: self,
            group,
            arguments,
            threads,
        }
    }
}

pub(super) fn locks_under_run(request: &Request) -> Result<()> {
    use Lock::{Asymmetric, Clh, Mcs, Qspinlock, Ticket, Ttas};
    /// Nanoseconds inside, nanoseconds outside, and shared lines besides the counter.
    const WORKS: [(u64, u64, usize); 6] = [
        (0, 0, 0),
        (20, 20, 1),
        (20, 100, 1),
        (100, 100, 4),
        (50, 300, 8),
        (50, 1000, 2),
    ];
    let mut all: Vec<LockLoop> = Vec::new();
    for threads in [1, 2] {
        for (inside, outside, lines) in WORKS {
            let mut workload: Workload = Workload::new(threads).with_work(inside, outside);
            workload.shared_lines = lines;
            all.extend(
                [Ticket, Ttas, Mcs, Clh, Qspinlock, Asymmetric]
                    .map(|it| LockLoop::new(it, workload)),
            );
        }
    }
    let title: &str = "Locks, simulated against measured";
    request.draw(&scatter(
        title,
        "measured ns per acquisition",
        &check(request, &all)?,
    ))
}

pub(super) fn locks_under_exec(request: &Request) -> Result<()> {
    const LOCKS: [&str; 10] = [
        "std",
        "parking_lot",
        "usync",
        "mcslock",
        "mcslock-yield",
        "qspinlock::Mutex",
        "qspinlock::FairMutex",
        "mcs::Mutex",
        "clh::Mutex",
        "qspinlock::SpinMutex",
    ];
    /// With the microseconds that each runs for. Threads that share CPUs need many time slices.
    const THREADS: [(&str, usize, u32); 3] = [
        ("one thread", 1, 2000),
        ("two threads", 2, 3000),
        ("eight threads", 8, 60_000),
    ];
    let runner: Runner = Runner::of("bench-programs")?;
    let mut all: Vec<Program<'_>> = Vec::new();
    for (group, threads, micros) in THREADS {
        // Dependent multiplications inside the lock and outside.
        for work in ["4 20", "20 100", "100 400"] {
            let arguments = |lock: &str| format!("contend {lock} {threads} {work} {micros}");
            all.extend(LOCKS.map(|lock| runner.program(group, arguments(lock), threads)));
        }
    }
    let title: &str = "Programs with a lock, simulated against measured";
    request.draw(&scatter(
        title,
        "measured ns per acquisition",
        &check(request, &all)?,
    ))
}

pub(super) fn serial(request: &Request) -> Result<()> {
    let runner: Runner = Runner::of("bench-programs")?;
    check(
        request,
        &SERIAL.map(|name| runner.program("no lock", format!("{name} 15"), 1)),
    )?;
    let mut slowdowns: Vec<f64> = Vec::new();
    for name in SERIAL {
        /// The long run has about so much native work, so that it stands out from the start-up.
        const NATIVE_NS: f64 = 6e7;
        let round_ns: f64 =
            bench_programs::ITEMS as f64 * runner.measure(&format!("{name} 15"))?[0];
        let host_ns = |rounds: f64| {
            let start: Instant = Instant::now();
            (runner.simulate(&Machine::default(), 1, 1, &format!("{name} {rounds}")))
                .map(|_| ns_since(start))
        };
        let rounds: f64 = (NATIVE_NS / round_ns).ceil();
        slowdowns.push((host_ns(1.0 + rounds)? - host_ns(1.0)?) / (rounds * round_ns));
    }
    slowdowns.sort_by(f64::total_cmp);
    let memory: f64 =
        (Runner::of("bench-runtimes")?.simulate(&Machine::default(), 2, 1, "memory 1024")?)
            .last_figure;
    let text: String = format!(
        "`exec` runs those programs {:.0} to {:.0} times as slowly as the host does, and {:.0} times at the median. \
         A program that uses 1 GiB takes {memory:.2} GiB under it.",
        slowdowns[0],
        slowdowns[SERIAL.len() - 1],
        median(slowdowns.iter().copied()),
    );
    publish("host-time", text)
}

pub(super) fn runtimes(request: &Request) -> Result<()> {
    let runner: Runner = Runner::of("bench-runtimes")?;
    let all = RUNTIMES
        .map(|(arguments, threads)| runner.program("runtimes", arguments.to_owned(), threads));
    check(request, &all).map(drop)
}

pub(super) fn machine(request: &Request) -> Result<()> {
    let runner: Runner = Runner::of("bench-programs")?;
    let mut all: Vec<Program<'_>> = Vec::new();
    for way in ["written", "updated", "read", "dependent"] {
        all.extend(
            [1, 2, 4, 8, 16].map(|lines| {
                runner.program("hand-offs", format!("hand-off {way} {lines} 2000"), 2)
            }),
        );
    }
    for (name, kib, rounds) in MACHINE {
        let arguments = |threads: usize| format!("machine {name} {threads} {kib} {rounds}");
        all.extend([1, 2].map(|it| runner.program("memory and the kernel", arguments(it), it)));
    }
    check(request, &all).map(drop)
}

/// What combining saves is the cost of moving the data. Two CPUs can measure that much.
pub(super) fn combining(request: &Request) -> Result<()> {
    const STRUCTURES: [&str; 4] = ["lines", "ordered-map", "lru-cache", "heap"];
    let runner: Runner = Runner::of("bench-programs")?;
    let all = STRUCTURES.map(|name| {
        ["moving", "staying"]
            .map(|way| runner.program(name, format!("alternate {name} {way} 3000"), 2))
    });
    let rows: Vec<Comparison> = compare(request, all.as_flattened())?;
    print(&cases(&rows))?;
    let mut table: Table = Table::new(["ns saved in a turn", "latency", "measured", "simulated"]);
    for rows in rows.chunk_by(|a, b| a.group == b.group) {
        // The slowest level that has both is the one between a server's chiplets or sockets.
        let pair = rows.iter().find_map(|moving| {
            let case: String = moving.case.replace("moving", "staying");
            Some((
                moving,
                rows.iter()
                    .find(|it| it.case == case && case != moving.case)?,
            ))
        });
        if let Some((moving, staying)) = pair {
            table.push([
                moving.group,
                moving.case.rsplit(" at ").next().unwrap_or_default(),
                &format!("{:.0}", moving.real - staying.real),
                &format!("{:.0}", moving.simulated - staying.simulated),
            ]);
        }
    }
    request.publish(table.markdown())
}
