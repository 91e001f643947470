//! One program's runs on several numbers of CPUs, as text and as JSON.

use std::hash::BuildHasher;

use lock_harness::output;
use lock_harness::table::Table;
use lock_harness::verdict::plural;
use rustc_hash::FxBuildHasher;
use serde_json::{Value, json};
use sim_exec::Settings;
use sim_machine::Machine;

use super::findings::{Finding, Kind};
use super::run::Run;
use super::usage::Doing;
use crate::telling::{duration, ns};

/// Scaling has stopped where no more CPUs gain this much.
const LEAST_GAIN: f64 = 1.15;
/// Runs whose useful work differs by more are not the same job.
const SAME_WORK: f64 = 1.8;

pub struct Study<'a> {
    pub machine: &'a Machine,
    pub settings: &'a Settings,
    /// At least one, with the most CPUs last. The findings are that one's.
    pub runs: Vec<Run>,
}

impl Study<'_> {
    pub fn largest(&self) -> &Run {
        &self.runs[self.runs.len() - 1]
    }

    /// Whether the program does more work when it has more CPUs, so that its times say little.
    fn has_growing_work(&self) -> bool {
        let (first, last): (&Run, &Run) = (&self.runs[0], self.largest());
        // Retries and back-off look like work, but change no atomic.
        let has_retries: bool = (last.findings.iter()).any(|it| {
            matches!(
                it.kind,
                Kind::LockHeld | Kind::LockTaken | Kind::Atomic | Kind::WakeUps
            )
        });
        // Halfway between a fixed job and one that grows with its threads.
        let least: f64 = (last.usage.usable as f64 / first.usage.usable as f64).sqrt();
        first.work > 0.0
            && last.work > SAME_WORK * first.work
            && (!has_retries || last.changes as f64 > least * first.changes as f64)
    }

    /// Each run's, over the first's.
    pub(super) fn speed_ups(&self) -> Vec<f64> {
        let rate = |run: &Run| run.usage.of(Doing::Working);
        let speed_up = |run: &Run| match self.has_growing_work() {
            true => rate(run) / rate(&self.runs[0]),
            false => run.speed_over(&self.runs[0]),
        };
        self.runs.iter().map(speed_up).collect()
    }

    /// The number of CPUs past which no run gains much.
    fn scaling_stops_at(&self) -> Option<usize> {
        let speed_ups: Vec<f64> = self.speed_ups();
        let is_last_gain = |&row: &usize| {
            (speed_ups[row + 1..].iter()).all(|&later| later < LEAST_GAIN * speed_ups[row])
        };
        (0..speed_ups.len() - 1)
            .find(is_last_gain)
            .map(|row| self.runs[row].usage.cpus)
    }

    pub(super) fn verdict(&self) -> String {
        let run: &Run = self.largest();
        run.usage.verdict(&run.findings)
    }

    /// A table and what it comes to, if there are several runs.
    pub(super) fn sweep(&self) -> Option<(Table, String)> {
        self.runs.get(1)?;
        let mut table: Table = Table::new([
            "CPUs",
            "simulated time",
            "speed-up",
            "useful CPUs",
            "first finding",
        ]);
        for (run, speed_up) in self.runs.iter().zip(self.speed_ups()) {
            table.push([
                run.usage.cpus.to_string(),
                duration(run.time),
                format!("{speed_up:.2}"),
                format!("{:.1}", run.usage.of(Doing::Working)),
                run.findings
                    .first()
                    .map_or("-", |it| it.kind.title())
                    .to_owned(),
            ]);
        }
        let mut conclusion: String = match self.scaling_stops_at() {
            Some(cpus) => format!("Scaling stops at {}.", plural(cpus, "CPU")),
            None => format!("It still gains at {} CPUs.", self.largest().usage.cpus),
        };
        if self.has_growing_work() {
            conclusion += " The program does more work on more CPUs, so the speed-up is that of its rate of work.";
        }
        Some((table, conclusion))
    }

    pub fn text(&self) -> String {
        let run: &Run = self.largest();
        let mut parts: Vec<String> = vec![format!("{}\n", self.verdict())];
        parts.extend(
            (1..)
                .zip(&run.findings)
                .map(|(number, finding)| finding.text(number)),
        );
        parts.extend(run.warnings.iter().map(|text| format!("warning: {text}\n")));
        parts.extend(
            self.sweep()
                .map(|(table, conclusion)| format!("{}{conclusion}\n", table.text())),
        );
        let mut totals: Table = Table::new(["", "simulated"]);
        run.figures
            .iter()
            .for_each(|(name, value)| totals.push([name, value]));
        parts.extend([
            format!("{}\n", run.heading),
            totals.text(),
            run.transfers.text.clone(),
        ]);
        parts.join("\n")
    }

    pub(super) fn configuration(&self) -> Value {
        // What a machine is called or credited to changes no result.
        let figures: String = format!("{:?}", self.machine.system());
        json!({
            "command": self.largest().command,
            "machine": self.machine.name(),
            "machine_digest": format!("{:016x}", FxBuildHasher.hash_one(figures)),
            "cpus": self.largest().usage.cpus,
            "placement": self.settings.placement,
            "seed": self.settings.seed,
            "time_limit_ns": self.settings.time_limit.map(ns),
        })
    }

    /// With what has changed since a baseline, if there is one.
    pub fn json(&self, baseline: Option<Value>) -> String {
        let row = |(run, speed_up): (&Run, f64)| {
            let mut row: Value = run.row.clone();
            row["speed_up"] = speed_up.into();
            row
        };
        let run: &Run = self.largest();
        let mut document: Value = json!({
            "configuration": self.configuration(),
            "verdict": self.verdict().replace('\n', " "),
            "findings": run.findings.iter().map(Finding::json).collect::<Vec<Value>>(),
            "results": self.runs.iter().zip(self.speed_ups()).map(row).collect::<Vec<Value>>(),
            "scaling_stops_at": self.scaling_stops_at(),
            "breakdown": run.transfers.sites,
            "false_sharing": run.transfers.false_sharing,
        });
        baseline
            .into_iter()
            .for_each(|baseline| document["baseline"] = baseline);
        output::json(&document)
    }

    /// For Perfetto.
    pub fn trace(&self) -> String {
        self.largest().timeline.trace()
    }
}
