//! `bench-suite races`: how soon `exec --schedules` finds planted races, and those that crates have fixed.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::Instant;

use anyhow::Result;
use lock_harness::output::{Format, json, render};
use lock_harness::table::Table;
use serde::Serialize;
use serde_json::json;

use super::fixes::runner_on;
use super::runner::Runner;
use crate::output::Printing;
use crate::packages::{MANIFEST, build};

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
    ("parking_lot", "", ["0.11.1", "0.11.2"], "a writer races with the last reader", "wait_for_readers"),
    ("servo_arc", "", ["0.1.1", "0.2.0"], "`make_mut` races with the last other owner", "unique_arc"),
    ("tokio", "'sync'", ["1.44.1", "1.44.2"], "`broadcast` clones on two threads at once", "broadcast_clone"),
    ("internment", "", ["0.3.13", "0.4.0"], "a value is freed as it is interned again", "intern_and_drop"),
    ("rayon-core", "", ["1.7.0", "1.7.1"], "a pool is used after its end", "two_pools"),
    ("rayon-core", "", ["1.9.2", "1.9.3"], "a job's latch is used after its end", "two_pools"),
];

/// The first schedule to fail in each search, in order, with the searches that found nothing last.
#[derive(Serialize)]
struct Finds(Vec<Option<u64>>);

impl Finds {
    fn of(search: impl Fn(u64) -> Result<Option<u64>>) -> Result<Self> {
        let searches = (0..SEARCHES).map(|number| search(1 + number * SCHEDULES));
        let mut finds: Vec<Option<u64>> = searches.collect::<Result<_>>()?;
        finds.sort_by_key(|find| find.unwrap_or(u64::MAX));
        Ok(Self(finds))
    }

    /// The median, and the worst in brackets.
    fn text(&self) -> String {
        match self.0[self.0.len() / 2] {
            None => count(None),
            median => format!("{} ({})", count(median), count(self.0[self.0.len() - 1])),
        }
    }
}

fn count(find: Option<u64>) -> String {
    find.map_or_else(|| "none".to_owned(), |it| it.to_string())
}

#[derive(Serialize)]
struct Planted {
    race: &'static str,
    exec: Finds,
    shuttle_random: Finds,
    shuttle_pct: Finds,
}

#[derive(Serialize)]
struct Shipped {
    versions: String,
    race: &'static str,
    /// Before the fix, and after it.
    exec: [Option<u64>; 2],
    thread_sanitizer: [Option<u64>; 2],
}

fn by_shuttle(shuttle: &Path, race: &str, scheduler: &str) -> Result<Finds> {
    Finds::of(|seed| {
        let mut command: Command = Command::new(shuttle);
        command.args([race, scheduler, &seed.to_string(), &SCHEDULES.to_string()]);
        let Output { status, stdout, .. } = command.env("RUST_BACKTRACE", "0").output()?;
        Ok((!status.success()).then_some(stdout.len() as u64))
    })
}

fn planted(runner: &Runner) -> Result<Vec<Planted>> {
    let shuttle: PathBuf = build("bench-shuttle")?;
    let names =
        (PLANTED.lines()).filter_map(|line| line.strip_prefix("    (\"")?.split('"').next());
    let row = |race: &'static str| {
        Ok(Planted {
            race,
            exec: Finds::of(|seed| runner.search(SCHEDULES, seed, race))?,
            shuttle_random: by_shuttle(&shuttle, race, "random")?,
            shuttle_pct: by_shuttle(&shuttle, race, "pct")?,
        })
    };
    names.map(row).collect()
}

fn shipped() -> Result<Vec<Shipped>> {
    let row = |(name, features, [before, after], race, test): (
        &str,
        &str,
        [&str; 2],
        &'static str,
        &str,
    )| {
        let search = |version: &str| {
            let runner: Runner = runner_on(&format!("races/{test}.rs"), name, features, version)?;
            anyhow::Ok([
                runner.search(SCHEDULES, 1, "")?,
                runner.sanitize(SANITIZED_RUNS)?,
            ])
        };
        let [old, new]: [[Option<u64>; 2]; 2] = [search(before)?, search(after)?];
        Ok(Shipped {
            versions: format!("{name} {before}, {after}"),
            race,
            exec: [old[0], new[0]],
            thread_sanitizer: [old[1], new[1]],
        })
    };
    SHIPPED.into_iter().map(row).collect()
}

/// The start-up is included.
fn schedules_per_second(runner: &Runner) -> Result<f64> {
    let start: Instant = Instant::now();
    runner.exec(
        &[&format!("--schedules={SCHEDULES}")],
        "check-then-act fixed",
    )?;
    Ok(SCHEDULES as f64 / start.elapsed().as_secs_f64())
}

pub(crate) fn run(printing: &Printing) -> Result<String> {
    let runner: Runner = Runner::simulating(MANIFEST.into(), "sample-programs")?;
    let (planted, shipped): (Vec<Planted>, Vec<Shipped>) = (planted(&runner)?, shipped()?);
    let rate: f64 = schedules_per_second(&runner)?;
    let tables: [Table; 2] = [
        Table::by(
            &planted,
            &[
                ("planted race", |row| row.race.to_owned()),
                ("exec", |row| row.exec.text()),
                ("shuttle, random", |row| row.shuttle_random.text()),
                ("shuttle, PCT", |row| row.shuttle_pct.text()),
            ],
        ),
        Table::by(
            &shipped,
            &[
                ("crate, before and after its fix", |row| {
                    row.versions.clone()
                }),
                ("race", |row| row.race.to_owned()),
                ("exec", |row| row.exec.map(count).join(", ")),
                ("ThreadSanitizer", |row| {
                    row.thread_sanitizer.map(count).join(", ")
                }),
            ],
        ),
    ];
    Ok(match printing.format {
        Format::Table => format!(
            "{}\n{}\nA test with two threads and a mutex runs at {rate:.0} schedules a second.\n",
            printing.table(&tables[0]),
            printing.table(&tables[1]),
        ),
        Format::Json => {
            json(&json!({ "results": planted, "shipped": shipped, "schedules_per_second": rate }))
        }
        Format::Csv => render(Format::Csv, &(), &[], &shipped),
    })
}
