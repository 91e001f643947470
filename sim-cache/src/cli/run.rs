//! `sim-cache run`.

use std::path::{Path, PathBuf};
use std::time::Instant;

use lock_harness::catalogue::rust_name;
use lock_harness::files;
use lock_harness::lock_flags::{Locks, LocksParser};
use lock_harness::output::{self, Format, render};
use lock_harness::sweep::sweep;
use lock_harness::table::{Column, Table};
use lock_harness::workload::{WorkloadFlags, whole};
use serde_json::{Value, json};
use sim_explain::Report;
use sim_machine::MAX_CPUS;
use sim_seam::Setup;

use super::machines::{MachineFlags, guess};
use super::problem::{Problem, print};
use super::verdict;
use crate::{Error, Explanation, Lock, Machine, Outcome, Workload};

const LOCKS: [Lock; 6] = [
    Lock::Tas,
    Lock::Ttas,
    Lock::Ticket,
    Lock::Mcs,
    Lock::Clh,
    Lock::Qspinlock,
];
const THREADS: [usize; 7] = [1, 2, 4, 8, 16, 32, 64];

const COLUMNS: &[Column] = &[
    Column("lock", "lock", 0),
    Column("inside_ns", "inside", 0),
    Column("outside_ns", "outside", 0),
    Column("shared_lines", "lines", 0),
    Column("threads", "threads", 0),
    Column("ns_per_acquisition", "ns", 1),
    Column("spread", "over orders", 0),
    Column("transfers_per_acquisition", "transfers", 2),
    Column("cross_socket_transfers_per_acquisition", "cross-socket", 2),
    Column("invalidations_per_acquisition", "invalidations", 2),
    Column("fairness", "fairness", 2),
    Column("starved_threads", "starved", 0),
    Column("wait_p50_ns", "p50 wait ns", 0),
    Column("wait_p99_ns", "p99", 0),
    Column("wait_max_ns", "longest", 0),
];

pub(super) type Job<'a> = (Lock, Setup<'a>);

/// What the workload flags change.
pub(crate) const WORKLOAD: Workload = Workload::new(1).with_work(20, 100);

#[derive(clap::Args, Default)]
#[command(after_help = "\
Defaults: --lock tas,ttas,ticket,mcs::SpinMutex,clh::SpinMutex,qspinlock::SpinMutex
--threads 1,2,4,8,16,32,64 --inside-ns 20 --outside-ns 100 --shared-lines 0 --locks 1 --seed 1,
and 4000 acquisitions, or more where that would mislead.")]
pub(super) struct Arguments {
    /// Locks, separated by commas
    #[arg(long, value_name = "NAME,..", value_delimiter = ',', value_parser = LocksParser)]
    lock: Vec<Locks>,

    /// Runs of each case, with the threads in different orders [default: until the mean settles]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = whole(1..=10_000_usize))]
    orders: Option<usize>,

    /// How to print the results
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    format: Format,

    /// Also write one self-contained page of plots, breakdowns, heat maps and timelines
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,

    #[command(flatten)]
    setup: SetupFlags,
}

/// The flags that say what is simulated, and on what.
#[derive(clap::Args, Default)]
pub(super) struct SetupFlags {
    #[command(flatten)]
    pub(super) workload: WorkloadFlags,

    #[command(flatten)]
    pub(super) machine: MachineFlags,

    /// Use only so many of the machine's CPUs. More threads than that share them
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = whole(1..=MAX_CPUS),
          help_heading = "Machine")]
    cpus: Option<usize>,
}

impl SetupFlags {
    pub(super) fn on<'a>(&self, machine: &'a Machine, workload: Workload) -> Setup<'a> {
        Setup {
            cpus: self.cpus,
            placement: self.machine.placement,
            machine,
            workload,
        }
    }
}

/// The workload of a command that takes one thread count, which is `threads` unless given.
pub(super) fn single(
    flags: &WorkloadFlags,
    base: Workload,
    threads: usize,
) -> Result<Workload, Problem> {
    match flags.sweep(base, &[threads])?[..] {
        [workload] => Ok(workload),
        _ if flags.sweeps_work() => Err(Problem::Usage(
            "several amounts of work are given, but this command takes one".to_owned(),
        )),
        ref several => Err(Problem::Usage(format!(
            "threads has {} counts, but this command takes one",
            several.len()
        ))),
    }
}

/// The `configuration` of a JSON result.
pub(super) fn configuration(simulation: &Setup<'_>, lock: Value) -> Value {
    let mut configuration: Value = json!(simulation.workload);
    configuration["lock"] = lock;
    configuration["machine"] = json!(simulation.machine.name());
    configuration["sockets"] = json!(simulation.machine.sockets());
    configuration["sockets_guessed"] = json!(simulation.machine.has_guessed_sockets);
    configuration["placement"] = json!(simulation.placement);
    configuration["cpus"] = json!(simulation.cpus);
    configuration
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Problem> {
    let machine: Machine = arguments.setup.machine.load()?;
    let locks: Vec<Lock> = Locks::or(&arguments.lock, &LOCKS);
    let flags: &WorkloadFlags = &arguments.setup.workload;
    if let Some(path) = &arguments.report {
        if flags.sweeps_work() {
            let cause: &str = "a report plots threads, so it takes one amount of work";
            return Err(Problem::Usage(cause.to_owned()));
        }
        arguments.setup.machine.check_outputs(&[path], &[])?;
    }
    let fits = |&count: &usize| count <= machine.cpus() || arguments.setup.cpus.is_some();
    let fitting: &[usize] = &THREADS[..THREADS.partition_point(fits)];
    let workloads: Vec<Workload> = flags.sweep(WORKLOAD, fitting)?;

    let mut jobs: Vec<Job<'_>> = Vec::new();
    for &lock in &locks {
        for &workload in &workloads {
            let simulation: Setup<'_> = arguments.setup.on(&machine, workload);
            simulation.validate()?;
            jobs.push((lock, simulation));
        }
    }
    let outcomes: Vec<Outcome> = sweep_within_memory(&jobs, |job| simulate(job, arguments.orders))?;
    if let Some(path) = &arguments.report {
        report(path, &jobs, &outcomes)?;
    }

    let simulations: Vec<Setup<'_>> = jobs.iter().map(|job| job.1).collect();
    let mut configuration: Value =
        configuration(&jobs[0].1, locks.iter().map(|lock| lock.name()).collect());
    configuration["threads"] = json!(if flags.threads.is_empty() {
        fitting
    } else {
        &flags.threads
    });
    let lists: [(&str, Value); 3] = [
        ("inside_ns", json!(flags.inside_ns)),
        ("outside_ns", json!(flags.outside_ns)),
        ("shared_lines", json!(flags.shared_lines)),
    ];
    for (key, list) in lists.into_iter().filter(|(_, list)| list.get(1).is_some()) {
        configuration[key] = list;
    }
    match arguments.format {
        Format::Table => {
            let sweeps_work: bool = flags.sweeps_work();
            let verdict: Vec<String> = verdict::lines(&simulations, &outcomes, sweeps_work);
            let mut text: String = heading(&simulations[0], sweeps_work) + "\n";
            text += &table(&machine, &outcomes, sweeps_work).text();
            text.extend((!verdict.is_empty()).then(|| format!("\n{}\n", verdict.join("\n"))));
            print(&text)
        }
        Format::Json => print(&output::json(&json!({
            "configuration": configuration,
            "results": outcomes,
            "warnings": verdict::warnings(&simulations, &outcomes, |name| name),
        }))),
        Format::Csv => print(&render(Format::Csv, &(), &[], &outcomes)),
    }
}

/// A sweep runs a job on each of the host's cores, and each simulated thread has a stack. So large jobs go a few
/// at a time, which keeps the stacks within 2 GB however many cores there are.
fn sweep_within_memory<T: Send>(
    jobs: &[Job<'_>],
    work: impl Fn(&Job<'_>) -> Result<T, Problem> + Sync,
) -> Result<Vec<T>, Problem> {
    const STACKS_AT_ONCE: usize = 16_384;
    let most_threads: Option<usize> = jobs.iter().map(|job| job.1.workload.threads).max();
    let jobs_at_once: usize = STACKS_AT_ONCE.div_ceil(most_threads.unwrap_or(1));
    let mut results: Vec<T> = Vec::new();
    for batch in jobs.chunks(jobs_at_once) {
        results.extend(sweep(batch, &work)?);
    }
    Ok(results)
}

pub(super) fn simulate(
    &(lock, simulation): &Job<'_>,
    orders: Option<usize>,
) -> Result<Outcome, Problem> {
    let threads: usize = simulation.workload.threads;
    let start: Instant = Instant::now();
    let outcome: Outcome = simulation
        .run_over_orders(lock, orders)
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

pub(super) fn explain(&(lock, simulation): &Job<'_>) -> Result<Explanation, Problem> {
    sim_explain::explain(&simulation, lock)
        .map_err(|error| blame(lock, simulation.workload.threads, error))
}

/// Writes the page of `jobs`, which differ only in lock and thread count.
pub(super) fn report(path: &Path, jobs: &[Job<'_>], outcomes: &[Outcome]) -> Result<(), Problem> {
    let simulations: Vec<Setup<'_>> = jobs.iter().map(|job| job.1).collect();
    let largest = simulations.iter().max_by_key(|it| it.workload.threads);
    let setup: Setup<'_> = *largest.expect("there is a job");
    let report: Report<'_> = Report {
        setup,
        workload: &describe_sharing(&setup, false),
        verdict: &verdict::lines(&simulations, outcomes, false),
        runs: &sweep_within_memory(jobs, explain)?,
        outcomes,
        results: table(setup.machine, outcomes, false),
    };
    Ok(files::replace(path, |file| {
        file.write_all(report.html().as_bytes())
    })?)
}

pub(super) fn heading(simulation: &Setup<'_>, sweeps_work: bool) -> String {
    format!(
        "Simulated on machine {}. Time and counts are per acquisition.\n{}{}\n",
        simulation.machine.name(),
        guess(simulation.machine),
        describe_sharing(simulation, sweeps_work)
    )
}

fn describe_sharing(simulation: &Setup<'_>, sweeps_work: bool) -> String {
    let sharing = simulation
        .cpus
        .map(|cpus| format!(" The threads share {cpus} of its CPUs."));
    let workload: String = match sweeps_work {
        true => format!("Workload: {}.", describe_choices(&simulation.workload)),
        false => describe(&simulation.workload),
    };
    workload + &sharing.unwrap_or_default()
}

pub(super) fn describe(workload: &Workload) -> String {
    format!(
        "Workload: {} ns inside, {} ns outside, shared lines {}, {}.",
        workload.inside_ns,
        workload.outside_ns,
        workload.shared_lines,
        describe_choices(workload)
    )
}

fn describe_choices(workload: &Workload) -> String {
    let share: String = (workload.preferred_share)
        .map_or_else(String::new, |share| format!(", preferred share {share}"));
    let reads: String = match workload.read_share {
        0.0 => String::new(),
        share => format!(", read share {share}"),
    };
    format!(
        "locks {}, seed {}{share}{reads}",
        workload.locks, workload.seed
    )
}

fn table(machine: &Machine, outcomes: &[Outcome], shows_work: bool) -> Table {
    let mut columns: Vec<Column> = COLUMNS.to_vec();
    columns.retain(|column| match column.0 {
        "inside_ns" | "outside_ns" | "shared_lines" => shows_work,
        "cross_socket_transfers_per_acquisition" => machine.sockets() > 1,
        _ => true,
    });
    let row = |outcome: &Outcome| {
        let mut row: Value = json!(outcome);
        let low: f64 = outcome.ns_per_acquisition_low;
        let high: f64 = outcome.ns_per_acquisition_high;
        row["lock"] = rust_name(outcome.lock).into();
        row["spread"] = json!((outcome.orders > 1).then(|| format!("{low:.0}–{high:.0}")));
        row
    };
    Table::of(&columns, &outcomes.iter().map(row).collect::<Vec<Value>>())
}
