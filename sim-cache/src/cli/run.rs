//! `sim-cache run`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use serde_json::{Value, json};

use super::machines::MachineFlags;
use super::{Problem, print};
use crate::model::machine::MAX_CPUS;
use crate::report::Report;
use crate::{Error, Explanation, Lock, Machine, Outcome, Simulation, Workload};
use lock_harness::catalogue::LockParser;
use lock_harness::files;
use lock_harness::output::{Format, render};
use lock_harness::sweep::sweep;
use lock_harness::table::{Column, Table};
use lock_harness::workload::{WorkloadFlags, whole};

const LOCKS: [Lock; 6] = [
    Lock::Tas,
    Lock::Ttas,
    Lock::Ticket,
    Lock::Mcs,
    Lock::Clh,
    Lock::Qspinlock,
];
const THREADS: [usize; 7] = [1, 2, 4, 8, 16, 32, 64];

/// What the workload flags change.
pub(crate) const WORKLOAD: Workload = Workload::new(1).with_work(20, 100);

#[derive(clap::Args, Default)]
#[command(after_help = "\
Defaults: --lock tas,ttas,ticket,mcs,clh,qspinlock --threads 1,2,4,8,16,32,64 --inside-ns 20
--outside-ns 100 --shared-lines 0 --locks 1 --seed 1, and 4000 acquisitions or 8 for each thread.")]
pub(super) struct Arguments {
    /// Locks, separated by commas
    #[arg(long, value_name = "NAME,..", value_delimiter = ',', value_parser = LockParser)]
    lock: Vec<Lock>,

    /// How to print the results
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    format: Format,

    /// Also write one self-contained page of plots, breakdowns, heat maps and timelines
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,

    #[command(flatten)]
    scene: Scene,
}

/// The flags that say what is simulated, and on what.
#[derive(clap::Args, Default)]
pub(super) struct Scene {
    #[command(flatten)]
    pub(super) workload: WorkloadFlags,

    #[command(flatten)]
    pub(super) machine: MachineFlags,

    /// Use only so many of the machine's CPUs. More threads than that share them
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = whole(1..=MAX_CPUS),
          help_heading = "Machine")]
    cpus: Option<usize>,
}

impl Scene {
    pub(super) fn simulation<'a>(
        &self,
        machine: &'a Machine,
        workload: Workload,
    ) -> Simulation<'a> {
        Simulation {
            cpus: self.cpus,
            ..Simulation::new(machine, workload).placed(self.machine.placement)
        }
    }
}

/// The `configuration` of a JSON result.
pub(super) fn configuration(simulation: &Simulation<'_>, lock: Value) -> Value {
    let mut configuration: Value = json!(simulation.workload);
    configuration["lock"] = lock;
    configuration["machine"] = json!(simulation.machine.name);
    configuration["placement"] = json!(simulation.placement);
    configuration["cpus"] = json!(simulation.cpus);
    configuration
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Problem> {
    let machine: Machine = arguments.scene.machine.load()?;
    let locks: &[Lock] = if arguments.lock.is_empty() {
        &LOCKS
    } else {
        &arguments.lock
    };
    let fitting: &[usize] = &THREADS[..THREADS
        .partition_point(|&count| count <= machine.cpus() || arguments.scene.cpus.is_some())];
    let workloads: Vec<Workload> = arguments.scene.workload.sweep(WORKLOAD, fitting)?;

    let mut jobs: Vec<(Lock, Simulation<'_>)> = Vec::new();
    for &lock in locks {
        for &workload in &workloads {
            let simulation: Simulation<'_> = arguments.scene.simulation(&machine, workload);
            simulation.validate()?;
            jobs.push((lock, simulation));
        }
    }
    let outcomes: Vec<Outcome> = match &arguments.report {
        Some(path) => outcomes(&report(path, &jobs)?),
        None => sweep(&jobs, simulate)?,
    };

    let mut configuration: Value =
        configuration(&jobs[0].1, locks.iter().map(|lock| lock.name()).collect());
    configuration["threads"] = workloads.iter().map(|workload| workload.threads).collect();
    let results: String = render(
        arguments.format,
        &configuration,
        &columns(&machine),
        &outcomes,
    );
    match arguments.format {
        Format::Table => print(&format!("{}\n{results}", heading(&jobs[0].1))),
        _ => print(&results),
    }
}

fn simulate(&(lock, simulation): &(Lock, Simulation<'_>)) -> Result<Outcome, Problem> {
    let threads: usize = simulation.workload.threads;
    let start: Instant = Instant::now();
    let outcome: Outcome = simulation
        .run(lock)
        .map_err(|error| blame(lock, threads, error))?;
    tracing::info!(%lock, threads, accesses = outcome.accesses, host_time = ?start.elapsed(), "simulated");
    Ok(outcome)
}

fn blame(lock: Lock, threads: usize, error: Error) -> Problem {
    match error.into() {
        Problem::Failed(cause) => {
            Problem::Failed(format!("{lock} with {threads} threads: {cause}"))
        }
        usage => usage,
    }
}

pub(super) fn explain(
    &(lock, simulation): &(Lock, Simulation<'_>),
) -> Result<Explanation, Problem> {
    (simulation.explain(lock)).map_err(|error| blame(lock, simulation.workload.threads, error))
}

fn outcomes(runs: &[Explanation]) -> Vec<Outcome> {
    runs.iter().map(|run| run.outcome().clone()).collect()
}

/// Explains `jobs`, which differ only in lock and thread count, and writes their page.
pub(super) fn report(
    path: &Path,
    jobs: &[(Lock, Simulation<'_>)],
) -> Result<Vec<Explanation>, Problem> {
    let Simulation {
        machine,
        placement,
        cpus,
        ..
    } = jobs[0].1;
    files::probe(path)?;
    let runs: Vec<Explanation> = sweep(jobs, explain)?;
    let report: Report<'_> = Report {
        machine,
        placement,
        cpus: cpus.unwrap_or(machine.cpus()),
        workload: &describe_sharing(&jobs[0].1),
        runs: &runs,
        results: Table::of(&columns(machine), &outcomes(&runs)),
    };
    files::replace(path, |file| file.write_all(report.html().as_bytes()))?;
    Ok(runs)
}

pub(super) fn heading(simulation: &Simulation<'_>) -> String {
    format!(
        "Simulated on machine {}. Time and counts are per acquisition.\n{}\n",
        simulation.machine.name,
        describe_sharing(simulation)
    )
}

fn describe_sharing(simulation: &Simulation<'_>) -> String {
    let sharing = simulation
        .cpus
        .map(|cpus| format!(" The threads share {cpus} of its CPUs."));
    describe(&simulation.workload) + &sharing.unwrap_or_default()
}

pub(super) fn describe(workload: &Workload) -> String {
    let Workload {
        inside_ns,
        outside_ns,
        shared_lines,
        locks,
        seed,
        ..
    } = workload;
    let share: String = (workload.preferred_share)
        .map_or_else(String::new, |share| format!(", preferred share {share}"));
    let reads: String = match workload.read_share {
        0.0 => String::new(),
        share => format!(", read share {share}"),
    };
    format!(
        "Workload: {inside_ns} ns inside, {outside_ns} ns outside, shared lines {shared_lines}, \
         locks {locks}, seed {seed}{share}{reads}."
    )
}

fn columns(machine: &Machine) -> Vec<Column> {
    let has_sockets: bool = machine.topology.counts()[0] > 1;
    let columns: [Option<Column>; _] = [
        Some(Column("lock", "lock", 0)),
        Some(Column("threads", "threads", 0)),
        Some(Column("ns_per_acquisition", "ns", 1)),
        Some(Column("transfers_per_acquisition", "transfers", 2)),
        has_sockets.then_some(Column(
            "cross_socket_transfers_per_acquisition",
            "cross-socket",
            2,
        )),
        Some(Column("invalidations_per_acquisition", "invalidations", 2)),
        Some(Column("fairness", "fairness", 2)),
        Some(Column("wait_p50_ns", "p50 wait ns", 0)),
        Some(Column("wait_p99_ns", "p99 wait ns", 0)),
    ];
    columns.into_iter().flatten().collect()
}
