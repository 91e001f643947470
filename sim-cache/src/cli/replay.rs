//! `sim-cache replay`.

use std::fs::File;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::machines::MachineFlags;
use super::{Problem, print, record, run};
use crate::explain::replay::{Replay, replay};
use crate::input::Fault;
use crate::source::trace::format::Header;
use crate::{Machine, Outcome, Placement, Simulation, Workload};
use lock_harness::output::{self, Format, render};
use lock_harness::progress::Progress;
use lock_harness::table::Table;
use lock_harness::workload::whole;

/// The acquisitions of the simulation beside a replay, unless the recording has fewer.
const COMPARED: u64 = 4000;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A trace from `record`, or a CSV with the header core,op,address. `-` is standard input
    file: PathBuf,

    /// The size of a cache line [default: the machine's, which is 64 for generic]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = whole(16..=1024_u32))]
    line_bytes: Option<u32>,

    /// How to print the results. CSV has the totals alone
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    format: Format,

    #[command(flatten)]
    machine: MachineFlags,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Problem> {
    let mut machine: Machine = arguments.machine.load()?;
    if let Some(bytes) = arguments.line_bytes {
        machine.parameters.cache.line_bytes = bytes;
        if let Some((key, cause)) = machine.parameters.fault() {
            return Err(Problem::Usage(format!(
                "with --line-bytes {bytes}, {key} {cause}"
            )));
        }
    }
    let (path, placement): (&Path, Placement) = (&arguments.file, arguments.machine.placement);
    let replay: Replay =
        read(path, &machine, placement).map_err(|fault| Problem::Usage(fault.in_file(path)))?;
    let simulated: Option<Outcome> = (replay.header.as_ref())
        .filter(|_| arguments.format != Format::Csv)
        .and_then(|header| simulate(header, &machine, placement));

    let line_bytes: u32 = machine.parameters.cache.line_bytes;
    print(&match arguments.format {
        Format::Csv => render(Format::Csv, &(), &[], &[replay.totals]),
        Format::Json => output::json(&json!({
            "configuration": { "machine": machine.name, "placement": placement, "line_bytes": line_bytes },
            "results": [replay.totals],
            "recording": replay.header,
            "execution_driven": simulated,
            "breakdown": replay.breakdown.sites_json(),
            "false_sharing": replay.breakdown.false_sharing_json(),
        })),
        Format::Table => format!(
            "Replayed on machine {}, with {line_bytes}-byte lines.\n{}\n{}\n{}",
            machine.name,
            (replay.header.as_ref()).map_or_else(String::new, |header| {
                record::describe(header) + &run::describe(&header.workload) + "\n"
            }),
            table(&replay, simulated.as_ref()).text(),
            replay.breakdown
        ),
    })
}

fn read(path: &Path, machine: &Machine, placement: Placement) -> Result<Replay, Fault> {
    if path.as_os_str() == "-" {
        return replay(std::io::stdin().lock(), machine, placement);
    }
    let file: File = File::open(path)?;
    let bar: Progress = Progress::new(file.metadata()?.len(), "replaying").ticking();
    replay(bar.of_reading(file), machine, placement)
}

/// The execution-driven run of the recorded workload.
fn simulate(header: &Header, machine: &Machine, placement: Placement) -> Option<Outcome> {
    let mut workload: Workload = header.workload;
    workload.acquisitions = workload.acquisitions.map(|it| it.min(COMPARED));
    let simulation: Simulation<'_> = Simulation::new(machine, workload).placed(placement);
    let outcome: Result<Outcome, String> = match header.lock.parse() {
        Ok(lock) => simulation.run(lock).map_err(|error| error.to_string()),
        Err(_) => Err("its lock is not in the catalogue".to_owned()),
    };
    outcome
        .inspect_err(|cause| tracing::warn!("no simulation to compare the trace with: {cause}"))
        .ok()
}

fn table(replay: &Replay, simulated: Option<&Outcome>) -> Table {
    let titles: [&str; 4] = ["", "total", "per acquisition", "execution-driven"];
    let columns: usize = match replay.acquisitions {
        0 => 2,
        _ => 3 + usize::from(simulated.is_some()),
    };
    let (totals, simulated): (Value, Value) = (json!(replay.totals), json!(simulated));
    let mut table: Table = Table::new(&titles[..columns]);
    for (name, total) in totals.as_object().into_iter().flatten() {
        let each: Option<f64> = total
            .as_u64()
            .and_then(|it| replay.breakdown.per_acquisition(it));
        let other: Option<f64> = simulated[format!("{name}_per_acquisition")].as_f64();
        let [each, other]: [String; 2] =
            [each, other].map(|it| it.map_or_else(|| "-".to_owned(), |it| format!("{it:.2}")));
        table.push(&[name.replace('_', " "), total.to_string(), each, other][..columns]);
    }
    table
}
