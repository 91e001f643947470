//! `sim-cache calibrate`.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use lock_harness::files::replace;
use lock_harness::progress::Progress;
use lock_harness::sampling::Level;
use lock_harness::workload::whole;
use sim_machine::{Calibration, Machine};

use super::problem::{Problem, print};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The machine file to write [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// How long to sample
    #[arg(long, value_name = "N", default_value_t = 3, allow_negative_numbers = true,
          value_parser = whole(0..=3600_u64))]
    seconds: u64,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Problem> {
    if cfg!(debug_assertions) {
        tracing::warn!("this build is not optimised, so its figures mean little; use --release");
    }
    let duration: Duration = Duration::from_secs(arguments.seconds);
    let calibration: Calibration =
        Calibration::start().map_err(|error| Problem::Failed(error.to_string()))?;
    let Some(path) = &arguments.output else {
        return print(&complete(calibration, duration));
    };
    Ok(replace(path, |file| {
        file.write_all(complete(calibration, duration).as_bytes())
    })?)
}

fn complete(mut calibration: Calibration, duration: Duration) -> String {
    const BETWEEN_LOOKS: Duration = Duration::from_millis(250);
    const WORTH_A_MENTION: f64 = 0.05;
    let bar: Progress = Progress::new(duration.as_millis() as u64, "measuring").ticking();
    let start: Instant = Instant::now();
    // The microbenchmarks run on the first two.
    let look = |calibration: &Calibration| lock_harness::team::shortfall(&calibration.cpus()[..2]);
    let mut shortfalls: Vec<Option<f64>> = vec![look(&calibration)];
    while start.elapsed() < duration {
        calibration.add_round();
        if start.elapsed() > BETWEEN_LOOKS * shortfalls.len() as u32 {
            shortfalls.push(look(&calibration));
        }
        bar.reach(start.elapsed().as_millis() as u64);
    }
    drop(bar);
    let levels: Vec<Level> = calibration.levels();
    let common: Vec<String> = (levels.iter().filter(|level| level.share >= WORTH_A_MENTION))
        .map(|level| format!("{:.0} ns ({:.0}%)", level.latency_ns, 100.0 * level.share))
        .collect();
    match common.len() {
        0 => tracing::warn!("the latency never held still; try again when the host is idle"),
        1 => {}
        _ => tracing::warn!(
            "the latency moves between {}; the file describes the first",
            common.join(", ")
        ),
    }
    let mut machine: Machine = calibration.machine(levels.first().copied());
    // Every figure is a median, which a few disturbed rounds do not move.
    if 4 * shortfalls.iter().flatten().count() > shortfalls.len() {
        tracing::warn!("the host was busy, so distrust these figures; try again when it is idle");
        machine.description += ", on a busy host";
    }
    machine.to_toml()
}
