//! The command line.

use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};
use sim_cache::InvalidWorkload;

use crate::everyday::{self, Usage};
use crate::{figures, run};

/// Measures the queue locks on real threads, interleaved with their peers.
///
/// With no command it does `run`.
#[derive(Parser)]
#[command(version, args_conflicts_with_subcommands = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,

    /// Log each sample on standard error; RUST_LOG gives finer control
    #[arg(short, long, global = true)]
    verbose: bool,

    #[command(flatten)]
    run: run::Args,
}

#[derive(Subcommand)]
enum Command {
    /// Measure chosen locks on a chosen workload
    Run(run::Args),
    /// Measure ordinary programs on each lock beside std's, each in a fresh process
    Everyday(everyday::Args),
    /// Make a figure of the manual, and print it with its cases as Markdown
    Figure(figures::Args),
}

/// Runs the `bench-suite` command.
pub fn main() -> ExitCode {
    let cli: Cli = Cli::parse();
    lock_harness::diagnostics::start(if cli.verbose { 2 } else { 0 });
    if cfg!(debug_assertions) {
        tracing::warn!("this build is not optimised, so its figures mean little; use --release");
    }
    // While there is one thread, so that no sample pays for it.
    raw_lock::handshake();
    let result: Result<()> = match cli.command.unwrap_or(Command::Run(cli.run)) {
        Command::Run(args) => run::run(&args),
        Command::Everyday(args) => everyday::run(&args),
        Command::Figure(args) => figures::run(&args),
    };
    let Err(error) = result else {
        return ExitCode::SUCCESS;
    };
    eprintln!("error: {error:#}");
    match error.is::<Usage>() || error.is::<InvalidWorkload>() {
        true => ExitCode::from(2),
        false => ExitCode::FAILURE,
    }
}
