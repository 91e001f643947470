//! `sim-cache machines`, and the flags that choose a machine.

use std::fs::File;
use std::path::{Path, PathBuf};

use anstream::eprintln;
use lock_harness::files;
use lock_harness::output::{Format, render};
use lock_harness::table::Column;
use lock_harness::verdict::plural;
use lock_harness::workload::whole;
use serde::Serialize;
use sim_machine::MAX_CPUS;
use sim_text::Fault;

use super::problem::{Problem, print};
use crate::{Machine, Placement};

#[derive(clap::Args, Clone, Debug, Default)]
#[command(next_help_heading = "Machine")]
pub(crate) struct MachineFlags {
    /// A preset (see `machines`), a TOML machine file, or a latency matrix [default: generic]
    #[arg(long, value_name = "NAME|FILE")]
    pub(crate) machine: Option<PathBuf>,

    /// How many sockets a latency matrix's cores are in [default: a guess, which is printed]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = whole(1..=MAX_CPUS))]
    sockets: Option<usize>,

    /// Which CPU each thread runs on
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    pub(crate) placement: Placement,
}

impl MachineFlags {
    pub(crate) fn load(&self) -> Result<Machine, Problem> {
        load(self.machine.as_deref(), self.sockets)
    }

    /// Refuses outputs that cannot be written, or would replace the machine's file or another input.
    pub(crate) fn check_outputs(&self, outputs: &[&Path], inputs: &[&Path]) -> Result<(), Problem> {
        let is_file = |path: &&Path| path.to_str().and_then(Machine::preset).is_none();
        let machine: Option<&Path> = self.machine.as_deref().filter(is_file);
        files::keep_apart(outputs, &[inputs, machine.as_slice()].concat())
            .map_err(Problem::Usage)?;
        Ok(outputs.iter().try_for_each(|path| files::probe(path))?)
    }
}

/// A line that says what was guessed of `machine`, if anything was.
pub(super) fn guess(machine: &Machine) -> String {
    let [sockets, _, cores]: [usize; 3] = machine.system().topology.counts();
    let reading = |count: usize| plural(count, "socket") + " of " + &plural(cores / count, "core");
    let others = machine.other_socket_counts().into_iter();
    let others: Vec<String> = others.map(reading).collect();
    let guess: String = format!("A guess from its latencies gives it {}", reading(sockets));
    match (machine.has_guessed_sockets, others.is_empty()) {
        (false, _) => String::new(),
        (true, true) => format!("{guess}; --sockets N says otherwise.\n"),
        (true, false) => format!(
            "{guess}, but is unsure: they also fit {}. Choose with --sockets N.\n",
            others.join(" or ")
        ),
    }
}

fn load(path: Option<&Path>, sockets: Option<usize>) -> Result<Machine, Problem> {
    let mut machine: Machine = path.map_or_else(|| Ok(Machine::default()), read)?;
    if let Some(sockets) = sockets {
        (machine.set_sockets(sockets)).map_err(|error| Problem::Usage(error.to_string()))?;
    }
    Ok(machine)
}

fn read(path: &Path) -> Result<Machine, Problem> {
    if let Some(preset) = path.to_str().and_then(Machine::preset) {
        return Ok(preset);
    }
    let shown: std::path::Display<'_> = path.display();
    if !path.exists() {
        let presets: String = Machine::presets().collect::<Vec<&str>>().join(", ");
        return Err(Problem::Usage(format!(
            "machine '{shown}' is neither a file nor a preset; the presets are {presets}"
        )));
    }
    let read = || sim_machine::read(path, File::open(path)?);
    let (machine, warning): (Machine, Option<String>) =
        read().map_err(|fault: Fault| Problem::Usage(fault.in_file(path)))?;
    warning.inspect(|warning| eprintln!("warning: {shown}: {warning}."));
    Ok(machine)
}

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A preset, machine file or latency matrix to print as a machine file, with every key
    #[arg(value_name = "NAME|FILE", conflicts_with = "format")]
    machine: Option<PathBuf>,

    /// How many sockets a latency matrix's cores are in [default: a guess, which is printed]
    #[arg(long, value_name = "N", requires = "machine", allow_negative_numbers = true,
          value_parser = whole(1..=MAX_CPUS))]
    sockets: Option<usize>,

    /// How to print the list
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    format: Format,
}

#[derive(Serialize)]
struct Row {
    name: String,
    cpus: usize,
    sockets: usize,
    clusters: usize,
    cores: usize,
    nearest_ns: f64,
    farthest_ns: f64,
    description: String,
    assumed: String,
    credit: String,
}

const COLUMNS: &[Column] = &[
    Column("name", "machine", 0),
    Column("cpus", "CPUs", 0),
    Column("nearest_ns", "nearest ns", 1),
    Column("farthest_ns", "farthest ns", 1),
    Column("description", "description", 0),
];

fn row(machine: Machine) -> Row {
    let [sockets, clusters, cores]: [usize; 3] = machine.system().topology.counts();
    let latencies = || (1..machine.cpus()).map(|cpu| machine.latency_ns(0, cpu));
    Row {
        cpus: machine.cpus(),
        sockets,
        clusters,
        cores,
        nearest_ns: latencies().fold(f64::INFINITY, f64::min),
        farthest_ns: latencies().fold(0.0, f64::max),
        name: machine.name().to_owned(),
        description: machine.description,
        assumed: machine.assumed.join(", "),
        credit: machine.credit,
    }
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Problem> {
    if let Some(machine) = &arguments.machine {
        return print(&load(Some(machine), arguments.sockets)?.to_toml());
    }
    let rows: Vec<Row> = Machine::presets()
        .filter_map(Machine::preset)
        .map(row)
        .collect();
    let mut text: String = render(arguments.format, &serde_json::json!({}), COLUMNS, &rows);
    if arguments.format == Format::Table {
        for row in &rows {
            text += &format!("\n{}\n  Assumed: {}.\n", row.name, row.assumed);
            if !row.credit.is_empty() {
                text += &format!("  {}\n", row.credit);
            }
        }
    }
    print(&text)
}
