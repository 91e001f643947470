//! `sim-cache check`.

use std::time::Instant;

use lock_harness::lock_flags::{Locks, LocksParser};
use lock_harness::output::{Format, render};
use lock_harness::table::Column;
use lock_harness::workload::whole;
use serde::Serialize;
use serde_json::{Value, json};
use sim_check::{SCHEDULES, THREADS};

use super::problem::{Problem, print};
use crate::{Check, Coverage, Lock};

const COLUMNS: [Column; 11] = [
    Column("lock", "lock", 0),
    Column("threads", "threads", 0),
    Column("schedules", "schedules", 0),
    Column("acquisitions", "acquisitions", 0),
    Column("ordered_waits", "order checked", 0),
    Column("timeouts", "timeouts", 0),
    Column("sleeps", "sleeps", 0),
    Column("handshakes", "handshakes", 0),
    Column("stale_reads", "stale reads", 0),
    Column("most_overtakes", "most overtakes", 0),
    Column("preference_moves", "preference moves", 0),
];

#[derive(clap::Args)]
#[command(after_help = "\
It checks exclusion, progress, FIFO order, the bound on barging and use after free. At the first
faulty lock it prints the seed, a timeline and the command to replay it, and exits with code 1.")]
pub(super) struct Arguments {
    /// Locks, separated by commas [default: all]
    #[arg(long, value_name = "NAME,..", value_delimiter = ',', value_parser = LocksParser)]
    lock: Vec<Locks>,

    /// Thread counts, separated by commas [default: each schedule draws from 2 to 8]
    #[arg(long, value_name = "N,..", value_delimiter = ',', allow_negative_numbers = true,
          value_parser = whole(THREADS))]
    threads: Vec<usize>,

    /// Schedules for each lock and thread count
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = whole(SCHEDULES),
          default_value_t = Check::new().schedules)]
    schedules: u64,

    /// The first schedule's seed; each takes the next
    #[arg(long, value_name = "N", allow_negative_numbers = true,
          value_parser = whole(0..=u64::MAX), default_value_t = Check::new().seed)]
    seed: u64,

    /// How to print the results
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    format: Format,
}

#[derive(Serialize)]
struct Row {
    lock: &'static str,
    /// `None` if each schedule drew its own.
    threads: Option<usize>,
    #[serde(flatten)]
    coverage: Coverage,
}

impl Arguments {
    fn locks(&self) -> Vec<Lock> {
        Locks::or(&self.lock, Lock::ALL)
    }

    fn checks(&self) -> Vec<Check> {
        let check: Check = Check::new().schedules(self.schedules).seed(self.seed);
        match self.threads.as_slice() {
            [] => vec![check],
            counts => counts.iter().map(|&count| check.threads(count)).collect(),
        }
    }
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Problem> {
    let mut rows: Vec<Row> = Vec::new();
    for lock in arguments.locks() {
        for check in arguments.checks() {
            let start: Instant = Instant::now();
            let coverage: Coverage =
                (check.run(lock)).map_err(|error| Problem::Failed(error.to_string()))?;
            tracing::info!(%lock, steps = coverage.steps, host_time = ?start.elapsed(), "passed");
            rows.push(Row {
                lock: match arguments.format {
                    Format::Table => lock.rust_name(),
                    _ => lock.name(),
                },
                threads: check.threads,
                coverage,
            });
        }
    }
    let configuration: Value = json!({
        "lock": arguments.locks().iter().map(|lock| lock.name()).collect::<Vec<&str>>(),
        "threads": arguments.threads,
        "schedules": arguments.schedules,
        "seed": arguments.seed,
    });
    let is_shown = |column: &Column| column.0 != "threads" || !arguments.threads.is_empty();
    let columns: Vec<Column> = COLUMNS.into_iter().filter(is_shown).collect();
    let results: String = render(arguments.format, &configuration, &columns, &rows);
    match arguments.format {
        Format::Table => print(&format!(
            "Every schedule passed, from seed {}. What they went through:\n\n{results}",
            arguments.seed
        )),
        _ => print(&results),
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::super::{Cli, Command};
    use super::*;

    #[test]
    fn the_replay_command_asks_for_the_one_schedule() {
        for search in [Check::new(), Check::new().threads(5)] {
            let command = search.command(Lock::ClhPark, u64::MAX);
            let Some(Command::Check(arguments)) = Cli::parse_from(command.split(' ')).command
            else {
                panic!("{command} is not a check");
            };
            assert_eq!(arguments.locks(), [Lock::ClhPark]);
            assert_eq!(arguments.checks(), [search.seed(u64::MAX).schedules(1)]);
        }
    }
}
