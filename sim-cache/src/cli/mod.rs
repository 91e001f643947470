//! The command line.

mod calibrate;
mod check;
mod exec;
mod explain;
mod machines;
mod problem;
mod record;
mod replay;
mod run;
mod times;
mod verdict;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{ArgAction, Parser, Subcommand};

use problem::Problem;

/// Runs real lock code on simulated cores with MESI caches, and counts the cache-line transfers.
///
/// With no command it does `run`, and takes that command's flags.
#[derive(Parser)]
#[command(name = "sim-cache", version)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,

    /// Print diagnostics on standard error; twice for more. RUST_LOG overrides it
    #[arg(short, long, global = true, action = ArgAction::Count, help_heading = "Options")]
    verbose: u8,
}

#[derive(Subcommand)]
enum Command {
    /// Simulate locks over a range of thread counts
    Run(run::Arguments),
    /// Build any Rust program, and run it on simulated cores
    Exec(Box<exec::Arguments>),
    /// Search schedules for one in which a lock breaks a promise
    Check(check::Arguments),
    /// Show one hand-off step by step, and where a lock's transfers come from
    Explain(explain::Arguments),
    /// Run a lock on real threads, and write every access to a trace
    Record(record::Arguments),
    /// Stream a recorded trace, or a text trace of accesses, through the caches
    Replay(replay::Arguments),
    /// List the built-in machines, or print one as a machine file
    Machines(machines::Arguments),
    /// Measure this host with microbenchmarks, and write its machine file
    Calibrate(calibrate::Arguments),
}

/// The arguments, with `run` put in if its flags come without a command.
fn arguments() -> Vec<OsString> {
    let mut words: Vec<OsString> = std::env::args_os().collect();
    let run: clap::Command =
        <run::Arguments as clap::Args>::augment_args(clap::Command::new("run"));
    let is_verbosity =
        |word: &str| word == "--verbose" || (word.starts_with("-v") && !word.starts_with("--"));
    let first = words
        .iter()
        .skip(1)
        .map(|word| word.to_string_lossy())
        .find(|word| !is_verbosity(word));
    let is_flag_of_run = |word: &str| {
        let name: Option<&str> = word
            .strip_prefix("--")
            .and_then(|flag| flag.split('=').next());
        name.is_some() && run.get_arguments().any(|flag| flag.get_long() == name)
    };
    if first.is_some_and(|word| is_flag_of_run(&word)) {
        words.insert(1, "run".into());
    }
    words
}

/// The whole `sim-cache` program.
pub fn main() -> ExitCode {
    let cli: Cli = Cli::parse_from(arguments());
    lock_harness::diagnostics::start(cli.verbose);
    let result: Result<(), Problem> = match cli.command {
        None => run::run(&run::Arguments::default()),
        Some(Command::Run(arguments)) => run::run(&arguments),
        Some(Command::Exec(arguments)) => exec::run(&arguments),
        Some(Command::Calibrate(arguments)) => calibrate::run(&arguments),
        Some(Command::Check(arguments)) => check::run(&arguments),
        Some(Command::Explain(arguments)) => explain::run(&arguments),
        Some(Command::Record(arguments)) => record::run(&arguments),
        Some(Command::Replay(arguments)) => replay::run(&arguments),
        Some(Command::Machines(arguments)) => machines::run(&arguments),
    };
    let Err(problem) = result else {
        return ExitCode::SUCCESS;
    };
    let code: u8 = match problem {
        Problem::Exit(code) => return code.into(),
        Problem::Usage(_) => 2,
        Problem::Failed(_) => 1,
        Problem::Interrupted(signal) => 128 + signal,
    };
    anstream::eprintln!("error: {problem}");
    code.into()
}
