//! `sim-cache explain`.

use std::path::PathBuf;
use std::slice;

use lock_harness::catalogue::rust_name;
use lock_harness::lock_flags::LockParser;
use lock_harness::output::{self, Format, render};
use lock_harness::sweep::sweep;
use serde_json::{Value, json};
use sim_seam::Setup;

use super::problem::{Problem, print};
use super::run::{self, Job, SetupFlags, WORKLOAD, single};
use super::verdict::warnings;
use crate::{Explanation, Lock, Machine, Outcome, Workload};

#[derive(clap::Args)]
#[command(after_help = "Defaults: --threads 3, and otherwise as for `run`.")]
pub(super) struct Arguments {
    /// The lock
    #[arg(long, value_name = "NAME", value_parser = LockParser, default_value_t = Lock::Mcs)]
    lock: Lock,

    /// How to print it. CSV has the breakdown alone
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    format: Format,

    /// Also write a page on this lock, from one thread up to --threads
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,

    #[command(flatten)]
    setup: SetupFlags,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Problem> {
    let machine: Machine = arguments.setup.machine.load()?;
    let lock: Lock = arguments.lock;
    let workload: Workload = single(&arguments.setup.workload, WORKLOAD, machine.cpus().min(3))?;
    let job = |threads: usize| {
        let mut workload: Workload = workload;
        workload.threads = threads;
        (lock, arguments.setup.on(&machine, workload))
    };
    let simulation: Setup<'_> = job(workload.threads).1;
    simulation.validate()?;
    if let Some(path) = &arguments.report {
        arguments.setup.machine.check_outputs(&[path], &[])?;
        let powers = (0..).map(|power| 1 << power);
        let fewer = powers.take_while(|&threads| threads < workload.threads);
        let jobs: Vec<Job<'_>> = fewer.chain([workload.threads]).map(job).collect();
        run::report(path, &jobs, &sweep(&jobs, |job| run::simulate(job, None))?)?;
    }
    // As a sweep of one job, it shows its progress.
    let explanation: Explanation = sweep(&[(lock, simulation)], run::explain)?.remove(0);

    let outcomes: &[Outcome] = slice::from_ref(explanation.outcome());
    let sites: Vec<Value> = explanation.breakdown.sites_json();
    print(&match arguments.format {
        Format::Table => {
            let warnings = warnings(&[simulation], outcomes, rust_name).into_iter();
            let warnings: String = warnings.map(|it| it + "\n").collect();
            run::heading(&simulation, false) + &format!("\n{explanation}{warnings}")
        }
        Format::Csv => render(Format::Csv, &(), &[], &sites),
        Format::Json => output::json(&json!({
            "configuration": run::configuration(&simulation, json!(lock.name())),
            "results": outcomes,
            "warnings": warnings(&[simulation], outcomes, |name| name),
            "breakdown": sites,
            "false_sharing": explanation.breakdown.false_sharing_json(),
            "hand_off": explanation.story.json(),
        })),
    })
}
