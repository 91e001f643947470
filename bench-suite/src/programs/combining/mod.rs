//! `bench-suite combining`: what the combining mutex gains, and the evidence for trusting that.

mod folly;
mod gain;
mod two_cpus;

use anyhow::Result;
use lock_harness::output::{Format, render};
use lock_harness::table::Table;
use serde::Serialize;
use serde_json::json;

use super::runner::Runner;

const COMBINING: &str = "combining";
const DEFAULT: &str = "qspinlock-steal";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// What to find out
    #[arg(value_enum, default_value_t)]
    part: Part,

    /// How to print the results. JSON and CSV have every case
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    format: Format,

    /// Print the tables as Markdown
    #[arg(long, conflicts_with = "format")]
    markdown: bool,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Part {
    /// Simulate it beside other mutexes, with 32 and 64 threads on each server preset
    #[default]
    Gain,
    /// Simulate the program with which folly measured its own combining mutex
    Folly,
    /// Measure and simulate what it costs to move a structure between two CPUs
    TwoCpus,
}

pub(crate) fn run(args: &Args) -> Result<String> {
    let runner: Runner = Runner::build()?;
    Ok(match args.part {
        Part::Gain => args.print("simulated", &gain::rows(&runner)?, gain::tables),
        Part::Folly => args.print("simulated", &folly::rows(&runner)?, folly::tables),
        Part::TwoCpus => args.print("both", &two_cpus::rows(&runner)?, two_cpus::tables),
    })
}

impl Args {
    fn print<R: Serialize>(
        &self,
        kind: &str,
        rows: &[R],
        tables: fn(&[R]) -> Vec<Table>,
    ) -> String {
        let text = |table: Table| match self.markdown {
            true => table.markdown(),
            false => table.text(),
        };
        match self.format {
            Format::Table => {
                (tables(rows).into_iter().map(text).collect::<Vec<String>>()).join("\n")
            }
            format => render(format, &json!({ "kind": kind }), &[], rows),
        }
    }
}
