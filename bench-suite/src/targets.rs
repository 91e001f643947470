//! `bench-suite targets`: every speed that we claim, and the cases that could embarrass us.

use std::time::Duration;

use anyhow::Result;
use lock_harness::output::{Format, render};
use lock_harness::progress::Progress;
use lock_harness::table::{Column, Table};
use serde::Serialize;

use crate::Contender;
use crate::cases::{Case, Sample};
use crate::claims::{self, Claim, Group, Trial};
use crate::host::{CPUS, Neighbours, watched};
use crate::output::Printing;
use crate::rounds::{Series, Spread, fastest, interleave};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Groups of targets, separated by commas [default: all, in about five minutes]
    #[arg(long, value_enum, value_name = "NAME,..", value_delimiter = ',')]
    group: Vec<Group>,

    /// Only the cases whose description contains this text
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true
    )]
    case: String,

    #[command(flatten)]
    printing: Printing,
}

#[derive(Serialize)]
struct Row {
    group: Group,
    case: String,
    lock: &'static str,
    /// The lock's own figure, and its unit.
    figure: f64,
    unit: &'static str,
    against: &'static str,
    /// Those of which `against` was the fastest.
    peers: &'static [&'static str],
    /// How many times better than `against`.
    ratio: f64,
    ratio_low: Option<f64>,
    ratio_high: Option<f64>,
    target: Option<f64>,
    met: Option<bool>,
    cores_busy: f64,
    fairness: Option<f64>,
    /// Whether the host gave pinned threads less than a CPU each, just before or after.
    host_was_short: bool,
}

#[derive(Serialize)]
struct Configuration {
    kind: &'static str,
    cpus: usize,
}

pub(crate) fn run(args: &Args) -> Result<String> {
    let mut trials: Vec<Trial> = claims::trials();
    trials.retain(|trial| args.group.is_empty() || args.group.contains(&trial.group));
    let cases: Vec<String> = trials
        .iter()
        .map(|trial| format!("'{}'", trial.name))
        .collect();
    trials.retain(|trial| trial.name.contains(&args.case));
    if trials.is_empty() {
        let message: String = format!(
            "no case contains '{}'; there are {}",
            args.case,
            cases.join(", ")
        );
        return Err(crate::output::Usage(message).into());
    }
    let mut rows: Vec<Row> = Vec::new();
    for trial in Progress::over(&trials, "measuring") {
        rows.extend(hold(trial)?);
    }
    let configuration: Configuration = Configuration {
        kind: "measured",
        cpus: CPUS.len(),
    };
    Ok(match args.printing.format {
        Format::Table if args.printing.markdown => table(&rows).markdown(),
        Format::Table => table(&rows).text() + &verdict(&rows),
        format => render(format, &configuration, &[] as &[Column], &rows),
    })
}

fn hold(trial: &Trial) -> Result<Vec<Row>> {
    let mut names: Vec<&str> = Vec::new();
    for name in trial
        .claims
        .iter()
        .flat_map(|claim| claim.against.iter().chain([&claim.lock]))
    {
        if !names.contains(name) {
            names.push(name);
        }
    }
    let measure = || {
        let _neighbours: Option<Neighbours> =
            trial.neighbours.then(Neighbours::start).transpose()?;
        interleave(&Contender::all_named(&names), &trial.setting, trial.rounds)
    };
    let (series, doubt): (Result<Vec<Series>>, Option<String>) =
        watched(trial.setting.workload.threads, measure);
    let series: Vec<Series> = series?;
    Ok(trial
        .claims
        .iter()
        .map(|claim| Row {
            host_was_short: doubt.is_some(),
            ..judge(trial, claim, &series)
        })
        .collect())
}

fn judge(trial: &Trial, claim: &Claim, series: &[Series]) -> Row {
    let named = |name: &&str| series.iter().find(|series| series.name == *name);
    let own: &Series = named(&claim.lock).expect("every lock of a claim was measured");
    let peer: Option<&Series> = fastest(claim.against.iter().filter_map(named));
    let mut row: Row = Row {
        group: trial.group,
        case: trial.name.clone(),
        lock: claim.lock,
        figure: own.median(Sample::per_second) / 1e6,
        unit: "M/s",
        against: peer.map_or("1% of a core", |peer| peer.name),
        peers: claim.against,
        ratio: f64::NAN,
        ratio_low: None,
        ratio_high: None,
        target: claim.target,
        met: None,
        cores_busy: own.median(Sample::cores_busy),
        fairness: None,
        host_was_short: false,
    };
    match (trial.setting.case, peer) {
        (Case::BesideHog, Some(peer)) => {
            let p99 = |series: &Series| {
                series
                    .wait(0.99)
                    .map_or(f64::NAN, |ns| Duration::from_nanos(ns).as_secs_f64() * 1e6)
            };
            (row.figure, row.unit, row.ratio) = (p99(own), "µs", p99(peer) / p99(own));
        }
        (_, Some(peer)) => {
            let ratio: Spread = own.ratio_to(peer);
            (row.ratio_low, row.ratio, row.ratio_high) =
                (Some(ratio.low), ratio.median, Some(ratio.high));
            row.fairness = Some(own.median(|sample| sample.fairness));
        }
        (_, None) => {
            let percent: f64 = 100.0 * row.cores_busy / (trial.setting.workload.threads - 1) as f64;
            (row.figure, row.unit, row.ratio) = (percent, "% each", percent.recip());
        }
    }
    row.met = claim.target.map(|target| row.ratio >= target);
    row
}

fn verdict(rows: &[Row]) -> String {
    let count = |met: bool| rows.iter().filter(|row| row.met == Some(met)).count();
    let mut text: String = format!(
        "\n{} of {} targets are met.\n",
        count(true),
        count(true) + count(false)
    );
    for row in rows.iter().filter(|row| row.met == Some(false)) {
        let doubt: &str = if row.host_was_short {
            " The host was short of CPUs."
        } else {
            ""
        };
        text += &format!(
            "Missed: {} with {}, at {:.2} times {}.{doubt}\n",
            row.lock, row.case, row.ratio, row.against
        );
    }
    text
}

fn table(rows: &[Row]) -> Table {
    let mut table: Table = Table::new([
        "case",
        "lock",
        "measured",
        "against",
        "times better",
        "target",
        "cores busy",
        "fairness",
    ]);
    let digits = |value: f64| match value {
        100.0.. => format!("{value:.0}"),
        10.0.. => format!("{value:.1}"),
        0.1.. => format!("{value:.2}"),
        _ => format!("{value:.3}"),
    };
    for row in rows {
        table.push([
            row.case.clone(),
            row.lock.to_owned(),
            format!("{} {}", digits(row.figure), row.unit),
            row.against.to_owned(),
            match (row.ratio_low, row.ratio_high) {
                _ if row.against == row.lock => String::new(),
                (Some(low), Some(high)) => Spread {
                    low,
                    median: row.ratio,
                    high,
                }
                .to_string(),
                _ => digits(row.ratio),
            },
            row.target.map_or(String::new(), |target| {
                format!(
                    "{target:.2} {}",
                    if row.met == Some(true) {
                        "met"
                    } else {
                        "MISSED"
                    }
                )
            }),
            format!("{:.2}", row.cores_busy),
            row.fairness
                .map_or(String::new(), |fairness| format!("{fairness:.2}")),
        ]);
    }
    table
}
