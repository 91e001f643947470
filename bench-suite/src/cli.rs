//! The command line.

use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};
use sim_cache::InvalidWorkload;

use crate::host::Neighbours;
use crate::output::{Output, Printing, Usage};
use crate::{correlate, everyday, programs, run, share, targets};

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
    /// Measure every speed target, and the cases that could embarrass us
    Targets(targets::Args),
    /// Measure ordinary programs on each lock beside std's, each in a fresh process
    Everyday(everyday::Args),
    /// Sweep the share of acquisitions that are not the preferred thread's, measured and simulated
    Share(Output),
    /// Calibrate, measure and simulate the same workloads, and compare them
    Correlate(correlate::Args),
    /// Predict the published Graviton2 timings of the ticket and TTAS locks
    Published(Output),
    /// Simulate every lock on the preset machines, at up to 128 cores
    Scaling(Output),
    /// Run the same programs natively and under `sim-cache exec`, and compare them
    Programs(programs::accuracy::Args),
    /// The same for programs that spend their time in the kernel, the allocator, tokio or rayon
    Runtimes(programs::accuracy::Args),
    /// The same for threads that hand each other 1 to 16 lines
    HandOffs(programs::accuracy::Args),
    /// The same for streams, random access, page faults, mapping and a shared file
    Machine(programs::accuracy::Args),
    /// Predict the published speed-ups of programs that memory, the kernel or a scheduler holds up
    SpeedUps(Output),
    /// Check that `exec` names planted causes of poor scaling, and those that crates have fixed
    Findings(Printing),
    /// Count the schedules that `exec` and shuttle need for planted races, and `exec` for those that crates have fixed
    Races(Printing),
    /// Predict the timings that users have reported for whole programs on many cores
    Reported(Output),
    /// Simulate our locks beside std, parking_lot and usync on the presets, at 1 to 64 threads
    ManyCores(Output),
    /// Simulate the sleeping mutexes' many-core targets on every preset
    Crowds(Printing),
    /// Simulate what the combining mutex gains on many cores, and check that against measurements
    Combining(programs::combining::Args),
    #[command(hide = true)]
    Neighbour { cpu: usize },
}

/// Runs the `bench-suite` command.
pub fn main() -> ExitCode {
    let cli: Cli = Cli::parse();
    lock_harness::diagnostics::start(if cli.verbose { 2 } else { 0 });
    if cfg!(debug_assertions) {
        tracing::warn!("this build is not optimised, so its figures mean little; use --release");
    }
    match execute(cli.command.unwrap_or(Command::Run(cli.run))) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(if error.is::<Usage>() || error.is::<InvalidWorkload>() {
                2
            } else {
                1
            })
        }
    }
}

fn execute(command: Command) -> Result<()> {
    // While there is one thread, so that no sample pays for it.
    let handshake: raw_lock::Handshake = raw_lock::handshake();
    tracing::debug!(?handshake, cpus = ?*crate::host::CPUS);
    let text: String = match command {
        Command::Run(args) => return run::run(&args),
        Command::Targets(args) => targets::run(&args)?,
        Command::Everyday(args) => everyday::run(&args)?,
        Command::Share(args) => return share::run(&args),
        Command::Published(output) => correlate::published::run(&output)?,
        Command::Scaling(output) => correlate::scaling::run(&output)?,
        Command::Correlate(args) => correlate::run(&args)?,
        Command::Programs(args) => programs::accuracy::run(&args)?,
        Command::Runtimes(args) => programs::runtimes::runtimes(&args)?,
        Command::HandOffs(args) => programs::runtimes::hand_offs(&args)?,
        Command::Machine(args) => programs::runtimes::machine(&args)?,
        Command::SpeedUps(output) => programs::speed_ups::run(&output)?,
        Command::Findings(args) => programs::findings::run(&args)?,
        Command::Races(args) => programs::races::run(&args)?,
        Command::Reported(output) => programs::reported::run(&output)?,
        Command::ManyCores(output) => programs::many_cores::run(&output)?,
        Command::Crowds(args) => programs::crowds::run(&args)?,
        Command::Combining(args) => programs::combining::run(&args)?,
        Command::Neighbour { cpu } => Neighbours::be_one(cpu),
    };
    Ok(lock_harness::output::print(&text)?)
}
