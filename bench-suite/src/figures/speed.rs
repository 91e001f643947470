//! Our locks beside their peers, measured.

use std::collections::BTreeSet;

use anyhow::Result;
use bench_everyday::LOCKS;
use clap::Parser;
use lock_harness::output::print;
use lock_harness::plot::{Axis, Plot, Stroke};
use lock_harness::progress::Progress;
use lock_harness::table::Table;
use lock_harness::team::host_cpus;
use sim_cache::Workload;

use super::request::{Request, publish};
use crate::everyday::{self, COLUMNS, Row};
use crate::rounds::{Spread, interleave, median, shortfall};
use crate::sample::{Sample, Setting};

const DEFAULT: &str = "qspinlock::Mutex";
const MUTEXES: &[&str] = &["std", "parking_lot", "usync"];
const RW_LOCKS: &[&str] = &["std-rw", "parking_lot-rw"];

/// A lock beside the fastest of its peers. There is a case for each count of threads, work and share of writes.
struct Loop {
    lock: &'static str,
    peers: &'static [&'static str],
    threads: &'static [usize],
    /// In units of 20 ns inside the lock and 100 ns outside.
    works: &'static [u64],
    percent_writes: &'static [f64],
}

const fn mutex(
    lock: &'static str,
    peers: &'static [&'static str],
    threads: &'static [usize],
    works: &'static [u64],
) -> Loop {
    Loop {
        lock,
        peers,
        threads,
        works,
        percent_writes: &[100.0],
    }
}

const fn rw_lock(
    lock: &'static str,
    threads: &'static [usize],
    percent_writes: &'static [f64],
) -> Loop {
    Loop {
        lock,
        peers: RW_LOCKS,
        threads,
        works: &[0, 1],
        percent_writes,
    }
}

const LOOPS: [Loop; 13] = [
    mutex(DEFAULT, MUTEXES, &[1], &[0]),
    mutex(DEFAULT, MUTEXES, &[2, 4, 8], &[0]),
    mutex(DEFAULT, MUTEXES, &[2, 4, 8, 32], &[1, 10]),
    mutex("asymmetric::Mutex", MUTEXES, &[1], &[0]),
    mutex("asymmetric::Mutex", MUTEXES, &[2, 4, 8], &[0, 1]),
    mutex("qspinlock::SpinMutex", MUTEXES, &[1], &[0]),
    mutex("mcs::SpinMutex", &["mcslock"], &[1, 2], &[0]),
    mutex(
        "clh::SpinMutex",
        &["clhlock", "clhlock-reused"],
        &[1, 2],
        &[0],
    ),
    rw_lock("qspinlock::RwLock", &[1], &[0.0, 100.0]),
    rw_lock("qspinlock::RwLock", &[2, 8, 32], &[1.0, 10.0, 50.0]),
    rw_lock("asymmetric::RwLock", &[1, 2], &[0.0]),
    // Here its bias towards readers is earned about as often as it is lost.
    rw_lock("asymmetric::RwLock", &[1, 2, 8], &[0.005]),
    rw_lock("asymmetric::RwLock", &[2, 8, 32], &[1.0, 10.0, 50.0]),
];

/// The samples of each lock.
fn measure(locks: &[&str], workload: Workload) -> Result<Vec<Vec<Sample>>> {
    // Short samples share the machine's mood. With more threads than CPUs, one must outlast many time slices.
    let (millis, rounds): (u64, usize) = match workload.threads <= host_cpus().len() {
        true => (5, 61),
        false => (100, 7),
    };
    shortfall(workload.threads);
    interleave(locks, rounds, |lock| {
        Setting::new(workload, millis).measure(lock)
    })
}

fn list(values: impl IntoIterator<Item = impl ToString>) -> String {
    Vec::from_iter(values.into_iter().map(|it| it.to_string())).join(", ")
}

pub(super) fn loops(request: &Request) -> Result<()> {
    let mut table: Table = Table::new([
        "Lock", "Peers", "Threads", "Work", "% writes", "Worst", "Best",
    ]);
    for row in Progress::over(&LOOPS, "measuring") {
        let mut ratios: Vec<f64> = Vec::new();
        for &threads in row.threads {
            for (work, percent) in row
                .works
                .iter()
                .flat_map(|work| row.percent_writes.iter().map(move |it| (work, it)))
            {
                let mut workload: Workload =
                    Workload::new(threads).with_work(20 * work, 100 * work);
                workload.read_share = 1.0 - percent / 100.0;
                let samples: Vec<Vec<Sample>> =
                    measure(&[&[row.lock], row.peers].concat(), workload)?;
                let over = |peer: &Vec<Sample>| {
                    Spread::of_ratios(&samples[0], peer, |it| it.per_second).median
                };
                let ratio: f64 = samples[1..].iter().map(over).fold(f64::MAX, f64::min);
                print(&format!(
                    "{}, {threads} threads, work {work}, {percent}% writes: {ratio:.2}\n",
                    row.lock
                ))?;
                ratios.push(ratio);
            }
        }
        ratios.sort_by(f64::total_cmp);
        table.push([
            format!("`{}`", row.lock),
            list(row.peers.iter().map(|it| it.trim_end_matches("-rw"))),
            list(row.threads),
            list(row.works),
            list(row.percent_writes),
            format!("{:.2}×", ratios[0]),
            format!("{:.2}×", ratios[ratios.len() - 1]),
        ]);
    }
    request.publish(table.markdown())
}

/// How many acquisitions another thread may make before a preference stops paying.
pub(super) fn share(request: &Request) -> Result<()> {
    const SHARES: [f64; 11] = [
        1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.25, 0.5,
    ];
    const LOCKS: [&str; 5] = [
        "asymmetric::FixedMutex",
        "asymmetric::Mutex",
        DEFAULT,
        "std",
        "parking_lot",
    ];
    let mut plot: Plot<'_> = Plot::new(
        "One thread locks often, another now and then",
        Axis::Log("the other thread's share of acquisitions, %"),
        Axis::Log("million acquisitions a second"),
    );
    for &share in Progress::over(&SHARES, "measuring") {
        let mut workload: Workload = Workload::new(2);
        workload.preferred_share = Some(1.0 - share);
        for (lock, samples) in LOCKS.into_iter().zip(measure(&LOCKS, workload)?) {
            let rate: f64 = median(samples.iter().map(|it| it.per_second)) / 1e6;
            print(&format!(
                "{lock}, a share of {share}: {rate:.1} million a second\n"
            ))?;
            plot.add(lock, "", Stroke::Solid, (100.0 * share, rate));
        }
    }
    request.draw(&plot.svg())
}

pub(super) fn everyday(request: &Request) -> Result<()> {
    let mut rows: Vec<Row> = everyday::Args::parse_from(["everyday", "--peers"]).rows()?;
    print(&Table::of(COLUMNS, &rows).markdown())?;
    // One program counts no operations.
    rows.retain(|row| row.throughput_ratio.is_finite());
    rows.sort_by(|a, b| a.throughput_ratio.total_cmp(&b.throughput_ratio));
    let of = |lock: &str| Vec::from_iter(rows.iter().filter(|row| row.lock == lock));
    let ranges = |locks: &[&str]| {
        let mut table: Table = Table::new(["Lock", "Programs", "Cases", "Worst", "Median", "Best"]);
        for own in locks.iter().map(|lock| of(lock)) {
            let programs: BTreeSet<Option<&str>> =
                own.iter().map(|it| it.program.split('/').next()).collect();
            let cell = |row: &Row| format!("{:.2}× ({})", row.throughput_ratio, row.program);
            table.push([
                format!("`{}`", own[0].lock),
                programs.len().to_string(),
                own.len().to_string(),
                cell(own[0]),
                format!("{:.2}×", median(own.iter().map(|it| it.throughput_ratio))),
                cell(own[own.len() - 1]),
            ]);
        }
        table.markdown()
    };
    let default: Vec<&Row> = of(DEFAULT);
    let logarithm: f64 = default
        .iter()
        .map(|it| it.best_peer_ratio.ln())
        .sum::<f64>()
        / default.len() as f64;
    let behind = default.iter().filter(|it| it.throughput_ratio < 0.9);
    let p99 = |lock: &str| {
        of(lock)
            .iter()
            .find(|it| it.program == "beside-relocker")
            .map_or(f64::NAN, |it| it.p99_wait_us)
    };
    publish("headline-mutex", ranges(&[DEFAULT]))?;
    request.publish(format!(
        "{}\nAgainst the best of std, parking_lot and nsync in each case, `{DEFAULT}` has a geometric mean of {:.2}×. \
         It is under 0.9× std in {}.\nBeside a thread that holds the lock for 20 µs and takes it again at once, \
         99% of another thread's waits are under {:.0} µs. With std's mutex they are under {:.0} µs.",
        ranges(&Vec::from_iter(LOCKS.iter().filter(|it| !it.is_peer()).map(|it| it.name))),
        logarithm.exp(),
        list(behind.map(|it| format!("{} ({:.2})", it.program, it.throughput_ratio))),
        p99(DEFAULT),
        p99("std"),
    ))
}
