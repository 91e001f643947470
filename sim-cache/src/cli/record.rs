//! `sim-cache record`.

use std::path::PathBuf;

use anstream::eprint;
use lock_harness::catalogue::rust_name;
use lock_harness::files;
use lock_harness::lock_flags::LockParser;
use lock_harness::output::{Format, render};
use lock_harness::workload::WorkloadFlags;
use serde_json::{Value, json};
use sim_trace::{Header, Recording};

use super::problem::{Problem, print};
use super::run::{WORKLOAD, single};
use crate::{Lock, Workload};

/// The slowdown past which a recording no longer shows the contention of a plain run.
const DISTURBED: f64 = 1.5;

/// If fewer acquisitions than this follow another thread's, the threads mostly ran one at a time.
const OVERLAPPING: f64 = 0.05;

#[derive(clap::Args)]
#[command(after_help = "Defaults: --threads 2 --acquisitions 20000, and otherwise as for `run`.")]
pub(super) struct Arguments {
    /// The lock
    #[arg(long, value_name = "NAME", value_parser = LockParser, default_value_t = Lock::Mcs)]
    lock: Lock,

    /// The trace to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,

    /// How to print the summary
    #[arg(long, value_enum, ignore_case = true, default_value_t)]
    format: Format,

    #[command(flatten)]
    workload: WorkloadFlags,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Problem> {
    let mut workload: Workload = single(&arguments.workload, WORKLOAD, 2)?;
    workload.acquisitions = Some(Recording::acquisitions(&workload).map_err(Problem::Usage)?);
    files::probe(&arguments.output)?;
    let recording: Recording = Recording::make(arguments.lock, workload)?;
    files::replace(&arguments.output, |file| recording.write(file))?;

    let header: &Header = &recording.header;
    let changes: f64 = recording.changes_of_hands();
    let is_serial: bool =
        workload.threads > 1 && workload.preferred_share.is_none() && changes < OVERLAPPING;
    let warning: Option<String> = is_serial.then(|| {
        format!(
            "Warning: the threads hardly overlapped. Only {:.1}% of the acquisitions followed another \
             thread's, so the trace shows little contention. Try an idle host with a CPU for each thread, \
             more --acquisitions, or more --outside-ns.",
            100.0 * changes
        )
    });
    let result: Value = json!({
        "lock": header.lock,
        "threads": workload.threads,
        "acquisitions": header.workload.acquisitions,
        "changes_of_hands": changes,
        "warning": warning,
        "recorded_ns_per_acquisition": header.recorded_ns_per_acquisition,
        "unrecorded_ns_per_acquisition": header.unrecorded_ns_per_acquisition,
    });
    let text: String = match arguments.format {
        Format::Table => format!(
            "Wrote {}.\n{}{}",
            arguments.output.display(),
            describe(header),
            warning.map_or_else(String::new, |line| line + "\n")
        ),
        format => render(format, &workload, &[], &[result]),
    };
    // The trace itself has gone to standard output.
    if matches!(arguments.output.to_str(), Some("/dev/stdout" | "/dev/fd/1")) {
        eprint!("{text}");
        return Ok(());
    }
    print(&text)
}

/// What was recorded, and how much that disturbed it.
pub(super) fn describe(header: &Header) -> String {
    let recorded: f64 = header.recorded_ns_per_acquisition;
    let comparison: String = match header.unrecorded_ns_per_acquisition {
        Some(plain) => format!(
            "and {plain:.0} ns without: {:.1} times as long",
            recorded / plain
        ),
        None => "with more threads than CPUs, so they mostly took turns".to_owned(),
    };
    let is_disturbed: bool =
        (header.unrecorded_ns_per_acquisition).is_some_and(|plain| recorded > DISTURBED * plain);
    let advice: &str = match is_disturbed && header.workload.threads > 1 {
        true => {
            "That changes how often threads meet. Longer work (--inside-ns) is disturbed less.\n"
        }
        false => "",
    };
    format!(
        "Recorded: lock {}, threads {}, acquisitions {}.\n\
         Measured: {recorded:.0} ns per acquisition while recording, {comparison}.\n{advice}",
        rust_name(&header.lock).escape_debug(),
        header.workload.threads,
        header.workload.acquisitions.unwrap_or(0),
    )
}
