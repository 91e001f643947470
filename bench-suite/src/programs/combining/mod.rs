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
use crate::output::Printing;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// What to find out
    #[arg(value_enum, default_value_t)]
    part: Part,

    #[command(flatten)]
    printing: Printing,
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
        match self.printing.format {
            Format::Table => (tables(rows)
                .iter()
                .map(|table| self.printing.table(table))
                .collect::<Vec<String>>())
            .join("\n"),
            format => render(format, &json!({ "kind": kind }), &[], rows),
        }
    }
}
