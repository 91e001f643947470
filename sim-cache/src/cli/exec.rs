//! `sim-cache exec`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use lock_harness::workload::whole;

use super::Problem;
use super::machines::MachineFlags;
use crate::model::machine::MAX_CPUS;
use crate::source::target::Target;

#[derive(clap::Args)]
#[command(
    after_help = "The program's streams and exit code pass through. The summary goes to standard error."
)]
pub(super) struct Arguments {
    /// Seed of every random choice, the program's own included
    #[arg(long, value_name = "N", default_value_t = 1, allow_negative_numbers = true, value_parser = whole(0..=u64::MAX))]
    seed: u64,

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

#[cfg(not(whole_programs))]
pub(super) fn run(_: &Arguments) -> Result<ExitCode, Problem> {
    Err(Problem::Failed(
        "exec works only on x86-64 Linux with glibc".to_owned(),
    ))
}

#[cfg(whole_programs)]
pub(super) fn run(arguments: &Arguments) -> Result<ExitCode, Problem> {
    use std::os::unix::process::ExitStatusExt;
    use std::path::Path;

    use lock_harness::files;

    use crate::Machine;
    use crate::source::program::{self, BuildError, Built, Ending, Hooks, Settings};

    /// Where a program enters its copy of this executable.
    extern "C" fn entry(hooks: &Hooks) {
        program::install(hooks, crate::report::program::reporter);
    }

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
    let built: Built = program::build(&arguments.target, entry).map_err(|error| match error {
        BuildError::Program(cause) => Problem::Usage(cause),
        other => Problem::Failed(other.to_string()),
    })?;
    let words = arguments
        .arguments
        .iter()
        .map(|word| word.to_string_lossy().into_owned());
    let settings: Settings = Settings {
        machine: machine.to_toml(),
        cpus,
        placement: arguments.machine.placement,
        seed: arguments.seed,
        command: [built.name].into_iter().chain(words).collect(),
        workspace: built.workspace,
    };
    let (status, outputs) =
        match program::launch(&built.executable, &arguments.arguments, &settings)? {
            Ending::Ended(status, outputs) => (status, outputs),
            Ending::Stuck(cause) => return Err(Problem::Failed(cause)),
        };
    match outputs {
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
    // As a shell reports a signal.
    Ok(ExitCode::from(
        status
            .code()
            .or(status.signal().map(|signal| 128 + signal))
            .unwrap_or(1) as u8,
    ))
}
