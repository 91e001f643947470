//! `bench-suite share`: how many acquisitions other threads may make before a preference stops paying.

use std::time::Duration;

use anyhow::Result;
use lock_harness::files::replace;
use lock_harness::output::{Format, render};
use lock_harness::plot::{Axis, Plot, Stroke};
use lock_harness::progress::Progress;
use lock_harness::sweep::sweep;
use lock_harness::table::{Column, Table};
use serde::Serialize;
use sim_cache::{Calibration, Machine, Simulation, Workload};

use crate::Contender;
use crate::cases::{Case, Sample, Setting};
use crate::claims::MAINSTREAM;
use crate::output::Output;
use crate::rounds::{Series, fastest, interleave};

const SHARES: [f64; 12] = [
    0.0, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.25, 0.5,
];
const FIXED: &str = "asymmetric-fixed";
const GENERAL: &str = "qspinlock-steal";
const OURS: [&str; 3] = [FIXED, "asymmetric", GENERAL];
const BEST_PEER: &str = "best peer";
const ROUNDS: usize = 15;

#[derive(Serialize)]
struct Row {
    lock: &'static str,
    others_share: f64,
    measured_ns: f64,
    simulated_ns: Option<f64>,
}

#[derive(Serialize)]
struct Configuration {
    threads: usize,
    rounds: usize,
    simulated_latency_ns: f64,
    break_even: Vec<BreakEven>,
}

/// The share of other threads' acquisitions at which the fixed preference falls behind.
#[derive(Serialize)]
struct BreakEven {
    against: &'static str,
    measured: Option<f64>,
    simulated: Option<f64>,
}

const COLUMNS: &[Column] = &[
    Column("others_share", "others' share", 5),
    Column("lock", "lock", 0),
    Column("measured_ns", "measured ns", 2),
    Column("simulated_ns", "simulated ns", 2),
];

pub(crate) fn run(output: &Output) -> Result<()> {
    let mut calibration: Calibration = Calibration::start()?;
    let mut rows: Vec<Row> = Vec::new();
    for &share in Progress::over(&SHARES, "measuring") {
        calibration.add_round();
        rows.extend(measure(share)?);
    }
    let machine: Machine = calibration.machine(calibration.levels().first().copied());
    let simulated: Vec<Option<f64>> = sweep(&rows, |row: &Row| simulate(&machine, row))?;
    for (row, ns) in rows.iter_mut().zip(simulated) {
        row.simulated_ns = ns;
    }

    let configuration: Configuration = Configuration {
        threads: 2,
        rounds: ROUNDS,
        simulated_latency_ns: machine.latency_ns(0, 1),
        break_even: Vec::from([GENERAL, BEST_PEER].map(|against| BreakEven {
            against,
            measured: break_even(&rows, against, |row| Some(row.measured_ns)),
            simulated: break_even(&rows, against, |row| row.simulated_ns),
        })),
    };
    let results: String = render(output.printing.format, &configuration, COLUMNS, &rows);
    lock_harness::output::print(&match output.printing.format {
        Format::Table if output.printing.markdown => summary(&configuration).markdown(),
        Format::Table => results + "\n" + &summary(&configuration).text(),
        _ => results,
    })?;
    if let Some(path) = &output.plot {
        replace(path, |file| file.write_all(plot(&rows).as_bytes()))?;
    }
    Ok(())
}

fn workload(others_share: f64) -> Workload {
    let mut workload: Workload = Workload::new(2);
    workload.preferred_share = Some(1.0 - others_share);
    workload
}

fn measure(others_share: f64) -> Result<Vec<Row>> {
    let locks: Vec<&Contender> = Contender::all_named(&[&OURS, MAINSTREAM].concat());
    let setting: Setting = Setting::new(
        Case::Loop,
        workload(others_share),
        Duration::from_millis(10),
    );
    let series: Vec<Series> = crate::host::watched(2, || interleave(&locks, &setting, ROUNDS)).0?;
    let (ours, peers) = series.split_at(OURS.len());
    let named = ours
        .iter()
        .map(|own| (own.name, own))
        .chain(fastest(peers).map(|own| (BEST_PEER, own)));
    let row = |(lock, own): (&'static str, &Series)| Row {
        lock,
        others_share,
        measured_ns: 1e9 / own.median(Sample::per_second),
        simulated_ns: None,
    };
    Ok(named.map(row).collect())
}

/// `None` for a peer, which the simulator cannot run.
fn simulate(machine: &Machine, row: &Row) -> Result<Option<f64>> {
    let Ok(lock) = row.lock.parse() else {
        return Ok(None);
    };
    let mut workload: Workload = workload(row.others_share);
    // Enough for twenty visits by the other thread.
    workload.acquisitions = Some(((20.0 / row.others_share) as u64).clamp(100_000, 2_000_000));
    Ok(Some(
        Simulation::new(machine, workload)
            .run(lock)?
            .ns_per_acquisition,
    ))
}

fn curve(rows: &[Row], lock: &str, ns: fn(&Row) -> Option<f64>) -> Vec<(f64, f64)> {
    let own = rows.iter().filter(|row| row.lock == lock);
    own.filter_map(|row| Some((row.others_share, ns(row)?)))
        .collect()
}

/// Each visit adds a fixed cost, so time is linear in the share between two samples.
fn break_even(rows: &[Row], against: &str, ns: fn(&Row) -> Option<f64>) -> Option<f64> {
    let pairs = curve(rows, FIXED, ns)
        .into_iter()
        .zip(curve(rows, against, ns));
    let leads: Vec<(f64, f64)> = pairs
        .map(|((share, own), (_, other))| (share, other - own))
        .collect();
    let [(before, ahead), (after, behind)] = *leads
        .array_windows()
        .find(|[first, second]| first.1 > 0.0 && second.1 <= 0.0)?;
    Some(before + (after - before) * ahead / (ahead - behind))
}

fn summary(configuration: &Configuration) -> Table {
    let simulated: String = format!("simulated at {:.0} ns", configuration.simulated_latency_ns);
    let mut table: Table = Table::new([
        "a fixed preference breaks even with",
        "measured",
        &simulated,
    ]);
    let odds = |share: Option<f64>| {
        share.map_or("-".to_owned(), |share| format!("1 in {:.0}", share.recip()))
    };
    for point in &configuration.break_even {
        table.push([
            point.against.to_owned(),
            odds(point.measured),
            odds(point.simulated),
        ]);
    }
    table
}

fn plot(rows: &[Row]) -> String {
    let mut plot: Plot<'_> = Plot::new(
        "One thread locks often, another now and then",
        Axis::Log("the other thread's share of acquisitions, %"),
        Axis::Log("million acquisitions a second"),
    );
    for row in rows {
        let at = |ns: f64| (100.0 * row.others_share, 1e3 / ns);
        plot.add(row.lock, "", Stroke::Solid, at(row.measured_ns));
        if let Some(ns) = row.simulated_ns {
            plot.add(row.lock, ", simulated", Stroke::Dashed, at(ns));
        }
    }
    plot.svg()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn break_even_lies_where_the_lines_cross() {
        let row = |lock, others_share, measured_ns| Row {
            lock,
            others_share,
            measured_ns,
            simulated_ns: None,
        };
        let rows = [
            row(FIXED, 0.0, 1.0),
            row(GENERAL, 0.0, 2.0),
            row(FIXED, 0.5, 5.0),
            row(GENERAL, 0.5, 2.0),
        ];
        assert_eq!(
            break_even(&rows, GENERAL, |row| Some(row.measured_ns)),
            Some(0.125)
        );
        assert_eq!(break_even(&rows, GENERAL, |row| row.simulated_ns), None);
    }
}
