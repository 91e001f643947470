//! How soon `exec --schedules` finds planted races, and those that crates have fixed.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::Instant;

use anyhow::Result;
use lock_harness::output::print;
use lock_harness::table::Table;

use super::request::Request;
use crate::fixes::runner_on;
use crate::packages::{MANIFEST, build};
use crate::rounds::median;
use crate::runner::Runner;

const PLANTED: &str = include_str!("../../../verify/programs/src/races.rs");
const SCHEDULES: u64 = 10_000;
/// Each takes about as long as ten schedules.
const SANITIZED_RUNS: u64 = 1000;
/// Each race is searched for so many times, with seeds that share no schedule.
const SEARCHES: u64 = 5;

/// A crate, its features, the versions before and after a fix, the race, and its test in `bench-fixes`.
#[rustfmt::skip]
const SHIPPED: [(&str, &str, [&str; 2], &str, &str); 19] = [
    ("crossbeam-channel", "", ["0.5.7", "0.5.8"], "a null pointer, when the receiver goes", "channel_drop"),
    ("crossbeam-channel", "", ["0.5.14", "0.5.15"], "a double free, when the receiver goes", "channel_drop"),
    ("crossbeam-deque", "", ["0.8.0", "0.8.1"], "a task is taken twice", "deque_steal"),
    ("flume", "", ["0.10.14", "0.11.0"], "the last message is lost", "flume_last_message"),
    ("spin", "", ["0.9.7", "0.9.8"], "a failed `Once` is taken for set", "once_retry"),
    ("tokio", "'sync'", ["1.13.0", "1.13.1"], "a closed `oneshot` is used by both ends", "oneshot_close"),
    ("tokio", "'rt'", ["1.52.0", "1.52.1"], "a blocking task never runs", "blocking_tasks"),
    ("oneshot", "", ["0.1.11", "0.1.12"], "a use after free", "oneshot_drop"),
    ("parking_lot", "", ["0.7.0", "0.7.1"], "an upgrade deadlocks", "upgrade"),
    ("event-listener", "", ["5.3.0", "5.3.1"], "a notification is lost", "event"),
    ("spin", "", ["0.5.1", "0.5.2"], "`RwLock` orders too weakly", "read_then_write"),
    ("thread_local", "", ["1.1.3", "1.1.4"], "`iter` races with an insertion", "locals_iter"),
    ("arc-swap", "", ["1.5.0", "1.5.1"], "a reader races with the drop", "swap_and_load"),
    ("parking_lot", "", ["0.12.0", "0.12.1"], "a writer races with the last reader", "wait_for_readers"),
    ("servo_arc", "", ["0.1.1", "0.2.0"], "`make_mut` races with the last other owner", "unique_arc"),
    ("tokio", "'sync'", ["1.44.1", "1.44.2"], "`broadcast` clones on two threads at once", "broadcast_clone"),
    ("internment", "", ["0.3.13", "0.4.0"], "a value is freed as it is interned again", "intern_and_drop"),
    ("rayon-core", "", ["1.7.0", "1.7.1"], "a pool is used after its end", "two_pools"),
    ("rayon-core", "", ["1.9.2", "1.9.3"], "a job's latch is used after its end", "two_pools"),
];

fn count(find: Option<u64>) -> String {
    find.map_or_else(|| "none".to_owned(), |it| it.to_string())
}

/// The first schedule to fail, at the median of the searches.
fn first_failure(search: impl Fn(u64) -> Result<Option<u64>>) -> Result<Option<u64>> {
    let searches = (0..SEARCHES).map(|number| search(1 + number * SCHEDULES));
    let mut finds: Vec<Option<u64>> = searches.collect::<Result<_>>()?;
    finds.sort_by_key(|find| find.unwrap_or(u64::MAX));
    Ok(finds[finds.len() / 2])
}

fn by_shuttle(shuttle: &Path, race: &str, scheduler: &str, seed: u64) -> Result<Option<u64>> {
    let mut command: Command = Command::new(shuttle);
    command.args([race, scheduler, &seed.to_string(), &SCHEDULES.to_string()]);
    let Output { status, stdout, .. } = command.env("RUST_BACKTRACE", "0").output()?;
    Ok((!status.success()).then_some(stdout.len() as u64))
}

pub(super) fn planted(request: &Request) -> Result<()> {
    let runner: Runner = Runner::simulating(MANIFEST.into(), "sample-programs")?;
    let shuttle: PathBuf = build("bench-shuttle")?;
    let races: Vec<&str> = (PLANTED.lines())
        .filter_map(|line| line.strip_prefix("    (\"")?.split('"').next())
        .collect();
    let mut table: Table = Table::new(["search", "races found", "median schedules", "most"]);
    for (name, scheduler) in [
        ("`exec`", None),
        ("shuttle, random", Some("random")),
        ("shuttle, PCT", Some("pct")),
    ] {
        let mut finds: Vec<u64> = Vec::new();
        for race in &races {
            let find: Option<u64> = first_failure(|seed| match scheduler {
                None => runner.search(SCHEDULES, seed, race),
                Some(scheduler) => by_shuttle(&shuttle, race, scheduler, seed),
            })?;
            print(&format!("{name}, {race}: {}\n", count(find)))?;
            finds.extend(find);
        }
        table.push([
            name.to_owned(),
            format!("{} of {}", finds.len(), races.len()),
            format!("{:.0}", median(finds.iter().map(|&it| it as f64))),
            count(finds.into_iter().max()),
        ]);
    }
    // The start-up is included.
    let start: Instant = Instant::now();
    runner.exec(
        &[&format!("--schedules={SCHEDULES}")],
        "check-then-act fixed",
    )?;
    request.publish(format!(
        "{}\nA test with two threads and a mutex runs at {:.0} schedules a second.",
        table.markdown(),
        SCHEDULES as f64 / start.elapsed().as_secs_f64()
    ))
}

pub(super) fn shipped(request: &Request) -> Result<()> {
    let mut table: Table = Table::new([
        "crate, before and after its fix",
        "race",
        "exec",
        "ThreadSanitizer",
    ]);
    for (name, features, [before, after], race, test) in SHIPPED {
        let runner =
            |version: &str| runner_on(&format!("races/{test}.rs"), name, features, version);
        let (old, new): (Runner, Runner) = (runner(before)?, runner(after)?);
        let both = |find: fn(&Runner) -> Result<Option<u64>>| {
            anyhow::Ok(format!("{}, {}", count(find(&old)?), count(find(&new)?)))
        };
        let row: [String; 4] = [
            format!("{name} {before}, {after}"),
            race.to_owned(),
            both(|it| it.search(SCHEDULES, 1, ""))?,
            both(|it| it.sanitize(SANITIZED_RUNS))?,
        ];
        print(&(row.join(": ") + "\n"))?;
        table.push(row);
    }
    request.publish(table.markdown())
}
