//! `sim-cache replay`.

use std::fs::File;
use std::path::{Path, PathBuf};

use anstream::eprintln;
use lock_harness::output::{self, Format, render};
use lock_harness::progress::Progress;
use lock_harness::table::{Column, Table};
use lock_harness::workload::whole;
use serde_json::{Value, json};
use sim_seam::Setup;
use sim_text::Fault;
use sim_trace::{Base, CoreCounts, Header, Replay, replay};

use super::machines::{MachineFlags, guess};
use super::problem::{Problem, print};
use super::{record, run};
use crate::{Cache, Machine, Outcome, Parameters, Placement, Workload};

/// The acquisitions of the simulation beside a replay, unless the recording has fewer.
const COMPARED: u64 = 4000;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A trace from `record`, a table of core, op, address and size, or the output of pinatrace or
    /// DynamoRIO's view. `-` is standard input
    file: PathBuf,

    /// The size of a cache line [default: the machine's, which is 64 for generic]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = whole(16..=1024_u32))]
    line_bytes: Option<u32>,

    /// The size of each core's cache [default: the machine's, which is 1024 for generic]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = whole(1..=1_u32 << 20))]
    cache_kib: Option<u32>,

    /// The lines in each set of a cache [default: the machine's, which is 8 for generic]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = whole(1..=1024_u32))]
    ways: Option<u32>,

    /// How addresses without 0x are written [default: hex if the first rows show it, and otherwise an error]
    #[arg(long, value_enum, ignore_case = true, value_name = "BASE")]
    addresses: Option<Base>,

    /// How to print the results. CSV has the totals alone
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    format: Format,

    #[command(flatten)]
    machine: MachineFlags,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Problem> {
    let mut machine: Machine = arguments.machine.load()?;
    let mut parameters: Parameters = machine.parameters();
    let cache: &mut Cache = &mut parameters.cache;
    cache.line_bytes = arguments.line_bytes.unwrap_or(cache.line_bytes);
    cache.size_kib = arguments.cache_kib.unwrap_or(cache.size_kib);
    cache.ways = arguments.ways.unwrap_or(cache.ways);
    let (line_bytes, size_kib, ways): (u32, u32, u32) =
        (cache.line_bytes, cache.size_kib, cache.ways);
    if let Err(error) = machine.set_parameters(parameters) {
        return Err(Problem::Usage(format!(
            "with --line-bytes {line_bytes}, --cache-kib {size_kib} and --ways {ways}, {error}"
        )));
    }
    let (path, placement): (&Path, Placement) = (&arguments.file, arguments.machine.placement);
    let replay: Replay = read(path, &machine, placement, arguments.addresses)
        .map_err(|fault| Problem::Usage(fault.in_file(path)))?;
    (replay.warning.as_ref()).inspect(|warning| eprintln!("warning: {warning}."));
    let simulated: Option<Outcome> = (replay.header.as_ref())
        .filter(|_| arguments.format != Format::Csv)
        .and_then(|header| simulate(header, &machine, placement));

    print(&match arguments.format {
        Format::Csv => render(Format::Csv, &(), &[], &[replay.totals]),
        Format::Json => output::json(&json!({
            "configuration": {
                "machine": machine.name(),
                "sockets": machine.sockets(),
                "sockets_guessed": machine.has_guessed_sockets,
                "placement": placement,
                "line_bytes": line_bytes,
                "cache_kib": size_kib,
                "ways": ways,
            },
            "results": [replay.totals],
            "cores": replay.cores,
            "recording": replay.header,
            "execution_driven": simulated,
            "breakdown": replay.breakdown.sites_json(),
            "false_sharing": replay.breakdown.false_sharing_json(),
        })),
        Format::Table => format!(
            "Replayed on machine {}, with {line_bytes}-byte lines in {size_kib} KiB, {ways}-way caches.\n{}{}\n{}\n{}\n{}",
            machine.name(),
            guess(&machine),
            (replay.header.as_ref()).map_or_else(String::new, |header| {
                record::describe(header) + &run::describe(&header.workload) + "\n"
            }),
            table(&replay, simulated.as_ref()).text(),
            by_core(&replay.cores),
            replay.breakdown
        ),
    })
}

fn read(
    path: &Path,
    machine: &Machine,
    placement: Placement,
    base: Option<Base>,
) -> Result<Replay, Fault> {
    if path.as_os_str() == "-" {
        return replay(std::io::stdin().lock(), machine, placement, base);
    }
    let file: File = File::open(path)?;
    let bar: Progress = Progress::new(file.metadata()?.len(), "replaying").ticking();
    replay(bar.of_reading(file), machine, placement, base)
}

/// What `run` gives for the recorded workload.
fn simulate(header: &Header, machine: &Machine, placement: Placement) -> Option<Outcome> {
    let mut workload: Workload = header.workload;
    workload.acquisitions = workload.acquisitions.map(|it| it.min(COMPARED));
    let simulation: Setup<'_> = Setup {
        placement,
        ..Setup::new(machine, workload)
    };
    let outcome: Result<Outcome, String> = match header.lock.parse() {
        Ok(lock) => simulation
            .run_over_orders(lock, None)
            .map_err(|error| error.to_string()),
        Err(_) => Err("its lock is not in the catalogue".to_owned()),
    };
    outcome
        .inspect_err(|cause| tracing::warn!("no simulation to compare the trace with: {cause}"))
        .ok()
}

fn table(replay: &Replay, simulated: Option<&Outcome>) -> Table {
    let titles: [&str; 4] = ["", "total", "per acquisition", "under run"];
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

fn by_core(cores: &[CoreCounts]) -> String {
    /// JSON has them all.
    const SHOWN: usize = 64;
    let has_ids: bool = cores.iter().any(|core| core.thread != core.core);
    let columns: [Column; _] = [
        Column("core", "core", 0),
        Column("thread", "thread", 0),
        Column("reads", "reads", 0),
        Column("read_misses", "read misses", 0),
        Column("writes", "writes", 0),
        Column("write_misses", "write misses", 0),
        Column("upgrades", "upgrades", 0),
        Column("transfers", "transfers", 0),
        Column("memory_fetches", "memory fetches", 0),
    ];
    let columns: Vec<Column> = columns
        .into_iter()
        .filter(|it| has_ids || it.0 != "thread")
        .collect();
    let remark: String = match cores.len() {
        1 => "Every access is by one core, so no line can move. Does the trace have thread ids?\n"
            .to_owned(),
        count if count > SHOWN => format!("--format json has all {count} cores.\n"),
        _ => String::new(),
    };
    Table::of(&columns, &cores[..cores.len().min(SHOWN)]).text() + &remark
}
