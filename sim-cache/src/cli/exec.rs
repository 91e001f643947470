//! `sim-cache exec`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use lock_harness::files;
use lock_harness::workload::whole;
use sim_exec::{Outcome, Settings, Target, Verdict};
use sim_explain::Ledger;
use sim_machine::MAX_CPUS;
use sim_model::time::{Time, time_of};

use super::machines::MachineFlags;
use super::problem::Problem;
use crate::Machine;

#[derive(clap::Args)]
#[command(
    after_help = "The program's streams and exit code pass through. The summary goes to standard error."
)]
pub(super) struct Arguments {
    /// Seed of every random choice, the program's own included
    #[arg(long, value_name = "N", default_value_t = 1, allow_negative_numbers = true, value_parser = whole(0..=u64::MAX))]
    seed: u64,

    /// End the run after so much simulated time, such as 3ms, 500us or 1.5s
    #[arg(long, value_name = "TIME", allow_hyphen_values = true, value_parser = time_limit)]
    time_limit: Option<Time>,

    /// Also write the results as JSON
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,

    /// Also write the results as one self-contained page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,

    /// The program's arguments
    #[arg(last = true, value_name = "ARGS")]
    arguments: Vec<OsString>,

    #[command(flatten)]
    target: Target,

    #[command(flatten)]
    machine: MachineFlags,

    /// The CPUs that the program gets [default: all the machine's, or 64 of generic's]
    #[arg(long, value_name = "N", allow_negative_numbers = true, value_parser = whole(1..=MAX_CPUS))]
    cpus: Option<usize>,
}

fn time_limit(text: &str) -> Result<Time, String> {
    const LONGEST: Duration = Duration::from_hours(50 * 24);
    let text: String = text.to_lowercase().replace(['µ', 'μ'], "u");
    let limit: Duration = humantime::parse_duration(&text).map_err(|error| error.to_string())?;
    (time_of(limit).filter(|_| !limit.is_zero() && limit <= LONGEST))
        .ok_or_else(|| "it must be from 1 ns to 50 days".to_owned())
}

pub(super) fn run(arguments: &Arguments) -> Result<ExitCode, Problem> {
    let machine: Machine = arguments.machine.load()?;
    let cpus: usize = arguments.cpus.unwrap_or(if machine.cpus() == MAX_CPUS {
        64
    } else {
        machine.cpus()
    });
    machine
        .check_cpus(cpus)
        .map_err(|error| Problem::Usage(error.to_string()))?;
    let outputs = [&arguments.json, &arguments.report].into_iter().flatten();
    let outputs: Vec<&Path> = outputs.map(PathBuf::as_path).collect();
    let inputs: Vec<&Path> = arguments.arguments.iter().map(Path::new).collect();
    arguments.machine.check_outputs(&outputs, &inputs)?;
    let is_source = |path: &&&Path| {
        path.exists()
            && path
                .extension()
                .is_some_and(|it| it == "rs" || it == "toml" || it == "lock")
    };
    if let Some(path) = outputs.iter().find(is_source) {
        let cause: String = format!(
            "{} may be part of the program; choose another name",
            path.display()
        );
        return Err(Problem::Usage(cause));
    }
    eprint!("{}", super::machines::guess(&machine));
    let settings: Settings = Settings {
        machine: machine.to_toml(),
        cpus,
        placement: arguments.machine.placement,
        seed: arguments.seed,
        time_limit: arguments.time_limit,
    };
    let Outcome {
        status,
        code,
        verdict: Verdict { outputs, failure },
    } = sim_exec::run::<Ledger>(&arguments.target, &arguments.arguments, settings)?;
    match outputs {
        None if failure.is_some() => {}
        None => eprintln!(
            "sim-cache: there are no results, as the program did not end by `exit` ({status})"
        ),
        Some(outputs) => {
            eprint!("\n{}", outputs.summary);
            for (path, text) in [
                (&arguments.json, outputs.json),
                (&arguments.report, outputs.html),
            ] {
                path.iter().try_for_each(|path| {
                    files::replace(path, |file| file.write_all(text.as_bytes()))
                })?;
            }
        }
    }
    failure.map_or(Ok(code.into()), |cause| Err(Problem::Failed(cause)))
}
