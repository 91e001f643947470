//! One program's runs on several numbers of CPUs, and their JSON.

use std::hash::BuildHasher;

use lock_harness::output;
use lock_harness::table::Table;
use lock_harness::verdict::plural;
use rustc_hash::FxBuildHasher;
use serde_json::{Value, json};
use sim_exec::{Ending, Identity, Seed, Settings};
use sim_machine::Machine;

use super::findings::Finding;
use super::run::Run;
use super::thresholds::{GOOD_EFFICIENCY, LEAST_GAIN, SAME_WORK};
use super::usage::Activity;
use super::warnings::warnings;
use crate::telling::{duration, ns};

/// Raise it in each release that changes simulated times. Files with none are from model 1.
pub(super) const MODEL: u64 = 2;

pub struct Study<'a> {
    pub machine: &'a Machine,
    pub identity: &'a Identity,
    /// Those of the largest run.
    pub settings: Settings,
    /// With the most CPUs last. The findings are that one's.
    pub runs: Vec<Run>,
    /// Whether the clock or a time limit decides how long the program runs.
    pub is_timed: bool,
    /// Whether a run has failed, or was not made.
    pub has_failed: bool,
}

impl Study<'_> {
    pub fn largest(&self) -> &Run {
        &self.runs[self.runs.len() - 1]
    }

    /// Whether `slower`, a run like the largest but with slower clocks, has done more for that.
    pub fn works_on_in(&self, slower: &Run) -> bool {
        slower.work_over(self.largest()) >= SAME_WORK
    }

    /// Whether the times of its runs say nothing of their speed.
    pub fn lacks_measure(&self) -> bool {
        self.is_timed && self.settings.progress_point.is_none()
    }

    /// Why the user should name one, if so.
    pub(super) fn needs_progress_point(&self) -> Option<String> {
        let (first, last): (&Run, &Run) = (&self.runs[0], self.largest());
        match last.work_over(first) {
            _ if self.settings.progress_point.is_some() => None,
            _ if self.is_timed => Some(
                "The program runs for a set time, so its times do not show its speed".to_owned(),
            ),
            growth @ SAME_WORK.. => Some(format!(
                "Its threads work {growth:.1} times as long in all on {} CPUs as on {}, so the job may grow with the CPUs",
                last.usage.cpus, first.usage.cpus
            )),
            _ => None,
        }
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        let advice = |reason: String| {
            format!(
                "{reason}. To compare work per second, name a line that runs once for each unit of work: --progress FILE:LINE."
            )
        };
        let run: &Run = self.largest();
        // A test may be meant to.
        let panics: Option<String> = Some(run.record.tally.panics as usize)
            .filter(|&count| count != 0 && self.identity.tests.is_empty() && !self.has_failed)
            .map(|count| plural(count, "panic"))
            .map(|count| format!("The run had {count}, so it may not have done all its work."));
        // Otherwise a program that does not scale would be given no reason.
        let masked = (run.gainless.iter())
            .filter(|_| run.findings.is_empty())
            .max_by_key(|it| it.time)
            .filter(|it| it.share > 1.0 - GOOD_EFFICIENCY)
            .map(Finding::masked);
        (warnings(&run.record).into_iter())
            .chain(masked)
            .chain(panics)
            .chain(self.needs_progress_point().map(advice))
    }

    /// Each run's, over the first's.
    pub(super) fn speed_ups(&self) -> Vec<f64> {
        (self.runs.iter().map(|run| run.speed_over(&self.runs[0]))).collect()
    }

    fn can_tell_where_scaling_stops(&self) -> bool {
        self.doubt().is_none() && self.needs_progress_point().is_none()
    }

    /// The number of CPUs past which no run gains much.
    fn scaling_stops_at(&self) -> Option<usize> {
        let speed_ups: Vec<f64> = self.speed_ups();
        let is_last_gain = |&row: &usize| {
            (speed_ups[row + 1..].iter()).all(|&later| later < LEAST_GAIN * speed_ups[row])
        };
        ((0..speed_ups.len() - 1).find(is_last_gain))
            .filter(|_| self.can_tell_where_scaling_stops())
            .map(|row| self.runs[row].usage.cpus)
    }

    /// A table and what it comes to, if there are several runs.
    pub(super) fn sweep(&self) -> Option<(Table, Option<String>)> {
        self.runs.get(1)?;
        let units = self.settings.progress_point.as_ref().map(|_| "units");
        let heads = ["CPUs", "simulated time"].into_iter().chain(units);
        let mut table: Table =
            Table::new(heads.chain(["speed-up", "useful CPUs", "first finding"]));
        for (run, speed_up) in self.runs.iter().zip(self.speed_ups()) {
            let finding: &str = run.findings.first().map_or("-", |it| it.kind.title());
            let cells = [run.usage.cpus.to_string(), duration(run.record.time)].into_iter();
            table.push(cells.chain(run.units.map(|it| it.to_string())).chain([
                format!("{speed_up:.2}"),
                format!("{:.1}", run.usage.of(Activity::Working)),
                finding.to_owned(),
            ]));
        }
        let conclusion = || match self.scaling_stops_at() {
            Some(cpus) => format!("Scaling stops at {}.", plural(cpus, "CPU")),
            None => format!("It still gains at {} CPUs.", self.largest().usage.cpus),
        };
        Some((table, self.can_tell_where_scaling_stops().then(conclusion)))
    }

    pub(super) fn heading(&self) -> String {
        let (run, command): (&Run, String) = (self.largest(), self.identity.command.join(" "));
        format!(
            "Simulated `{}` on {} of machine {}{}. It ran {}{}.",
            command.replace(char::is_control, " "),
            plural(run.usage.cpus, "CPU"),
            self.machine.name(),
            match self.settings.seed {
                Seed::Numbered(number) => format!(", with seed {number}"),
                Seed::Fresh { .. } => String::new(),
            },
            plural(run.record.threads, "thread"),
            match run.record.ending {
                Ending::Exit => "",
                Ending::Panic => ", until it panicked",
                Ending::Abort => ", until it aborted",
                Ending::TimeLimit => ", until the time limit",
                Ending::Interrupt => ", until it was interrupted",
                Ending::Deadlock => ", until none could go on",
                Ending::Unsupported => ", until the simulation failed",
            },
        )
    }

    /// It needs no run.
    pub(super) fn configuration(&self) -> Value {
        // What a machine is called or credited to changes no result.
        let figures: String = format!("{:?}", self.machine.system());
        json!({
            "command": self.identity.command,
            "program": self.identity,
            "model": MODEL,
            "machine": self.machine.name(),
            "machine_digest": format!("{:016x}", FxBuildHasher.hash_one(figures)),
            "cpus": self.runs.last().map(|run| run.usage.cpus),
            "placement": self.settings.placement,
            "seed": self.settings.seed,
            "time_limit_ns": self.settings.time_limit.map(ns),
            "has_progress_point": self.settings.progress_point.is_some(),
        })
    }

    /// With what has changed since a baseline, if there is one.
    pub fn json(&self, baseline: Option<Value>) -> String {
        let row = |(run, speed_up): (&Run, f64)| {
            let mut row: Value = run.row();
            row["speed_up"] = speed_up.into();
            row
        };
        let run: &Run = self.largest();
        let mut document: Value = json!({
            "configuration": self.configuration(),
            "failed": self.has_failed,
            "verdict": self.verdict().replace('\n', " "),
            "findings": run.findings.iter().map(Finding::json).collect::<Vec<Value>>(),
            "results": self.runs.iter().zip(self.speed_ups()).map(row).collect::<Vec<Value>>(),
            "scaling_stops_at": self.scaling_stops_at(),
            "breakdown": run.breakdown.sites_json(),
            "false_sharing": run.breakdown.false_sharing_json(),
        });
        if let Some(baseline) = baseline {
            document["baseline"] = baseline;
        }
        output::json(&document)
    }

    /// For Perfetto.
    pub fn trace(&self) -> String {
        self.largest().timeline.trace()
    }
}
