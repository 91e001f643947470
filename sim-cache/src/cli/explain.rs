//! `sim-cache explain`.

use std::path::PathBuf;

use lock_harness::lock_flags::LockParser;
use lock_harness::output::{self, Format, render};
use lock_harness::sweep::sweep;
use serde_json::{Value, json};

use super::problem::{Problem, print};
use super::run::{self, Scene, WORKLOAD, single};
use crate::{Explanation, Lock, Machine, Workload};

#[derive(clap::Args)]
#[command(after_help = "Defaults: --threads 3, and otherwise as for `run`.")]
pub(super) struct Arguments {
    /// The lock
    #[arg(long, value_name = "NAME", value_parser = LockParser, default_value = "mcs")]
    lock: Lock,

    /// How to print it. CSV has the breakdown alone
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    format: Format,

    /// Also write a page on this lock, from one thread up to --threads
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,

    #[command(flatten)]
    scene: Scene,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Problem> {
    let machine: Machine = arguments.scene.machine.load()?;
    let lock: Lock = arguments.lock;
    let workload: Workload = single(&arguments.scene.workload, WORKLOAD, machine.cpus().min(3))?;
    let job = |threads: usize| {
        let mut workload: Workload = workload;
        workload.threads = threads;
        (lock, arguments.scene.simulation(&machine, workload))
    };
    job(workload.threads).1.validate()?;
    let mut runs: Vec<Explanation> = match &arguments.report {
        None => sweep(&[job(workload.threads)], run::explain)?,
        Some(path) => {
            let fewer = (0..)
                .map(|power| 1 << power)
                .take_while(|&it| it < workload.threads);
            let jobs: Vec<_> = fewer.chain([workload.threads]).map(job).collect();
            arguments.scene.machine.check_outputs(&[path], &[])?;
            let runs: Vec<Explanation> = sweep(&jobs, run::explain)?;
            run::report(
                path,
                &jobs,
                &runs,
                &sweep(&jobs, |job| run::simulate(job, None))?,
            )?;
            runs
        }
    };
    let explanation: Explanation = runs.pop().expect("there is a job");

    let configuration: Value = run::configuration(&job(workload.threads).1, json!(lock.name()));
    let warnings: Vec<String> = run::Answer::of(
        &[job(workload.threads)],
        &[explanation.outcome().clone()],
        false,
    )
    .warnings();
    let sites: Vec<Value> = explanation.breakdown.sites_json();
    print(&match arguments.format {
        Format::Table => {
            let warnings: String = warnings.iter().map(|line| format!("{line}\n")).collect();
            format!(
                "{}\n{explanation}{warnings}",
                run::heading(&job(workload.threads).1, false)
            )
        }
        Format::Csv => render(Format::Csv, &(), &[], &sites),
        Format::Json => output::json(&json!({
            "configuration": configuration,
            "results": [explanation.outcome()],
            "warnings": warnings,
            "breakdown": sites,
            "false_sharing": explanation.breakdown.false_sharing_json(),
            "hand_off": explanation.story.json(),
        })),
    })
}
