//! Compares a study with the JSON of an earlier one.

use lock_harness::table::Table;
use lock_harness::verdict::plural;
use serde::Deserialize;
use serde_json::{Value, json};
use sim_model::time::{NANOSECOND, Time};

use super::study::Study;
use crate::telling::{duration, ns};

/// The parts of `exec`'s JSON that are compared.
#[derive(Deserialize)]
pub struct Baseline {
    configuration: Value,
    results: Vec<Row>,
    findings: Option<Vec<Cause>>,
}

#[derive(Deserialize)]
struct Row {
    /// Only the configuration has it in older files.
    cpus: Option<usize>,
    ending: Option<String>,
    simulated_ns: f64,
    transfers: u64,
    sleeps: u64,
}

#[derive(Deserialize)]
struct Cause {
    cause: String,
    subject: String,
}

pub struct Comparison {
    pub is_slower: bool,
    pub text: String,
    pub json: Value,
}

impl Baseline {
    pub fn parse(text: &str) -> Result<Self, String> {
        let document: Value =
            serde_json::from_str(text).map_err(|error| format!("it is not JSON: {error}"))?;
        match document["version"].as_u64() {
            Some(1) => {}
            Some(version) => {
                return Err(format!(
                    "it has version {version}, and this sim-cache reads version 1"
                ));
            }
            None => return Err("it has no version, so `exec --json` did not write it".to_owned()),
        }
        let mut baseline: Self = Self::deserialize(document)
            .map_err(|error| format!("`exec --json` did not write it: {error}"))?;
        let cpus: Option<usize> = baseline.configuration["cpus"]
            .as_u64()
            .map(|cpus| cpus as usize);
        for row in &mut baseline.results {
            row.cpus = row.cpus.or(cpus);
            if let Some(ending) = row.ending.as_ref().filter(|it| *it != "exit") {
                return Err(format!(
                    "a run in it ended by '{ending}', so its time is not that of the whole job"
                ));
            } else if row.simulated_ns <= 0.0 {
                return Err("a run in it took no time".to_owned());
            }
        }
        Ok(baseline)
    }

    /// Those of its rows, in order.
    pub fn cpus(&self) -> Vec<usize> {
        self.results.iter().filter_map(|row| row.cpus).collect()
    }

    /// `tolerance` is in percent.
    pub fn compare(&self, study: &Study<'_>, tolerance: f64) -> Comparison {
        let mut table: Table =
            Table::new(["CPUs", "baseline", "now", "change", "transfers", "sleeps"]);
        let (mut rows, mut slower, mut notes): (Vec<Value>, Vec<String>, Vec<String>) =
            Default::default();
        for run in &study.runs {
            let cpus: usize = run.usage.cpus;
            let Some(old) = self.results.iter().find(|row| row.cpus == Some(cpus)) else {
                notes.push(format!(
                    "The baseline has no row for {}.",
                    plural(cpus, "CPU")
                ));
                continue;
            };
            let change: f64 = 100.0 * (ns(run.time) / old.simulated_ns - 1.0);
            table.push([
                cpus.to_string(),
                duration((old.simulated_ns * NANOSECOND as f64) as Time),
                duration(run.time),
                format!("{change:+.1}%"),
                format!("{} to {}", old.transfers, run.row["transfers"]),
                format!("{} to {}", old.sleeps, run.row["sleeps"]),
            ]);
            // The JSON's times are rounded.
            let is_slower: bool = change > tolerance + 1e-9;
            slower.extend(is_slower.then(|| cpus.to_string()));
            rows.push(json!({ "cpus": cpus, "simulated_ns": old.simulated_ns, "change_percent": change, "is_slower": is_slower }));
        }
        notes.extend(self.differences(study));
        notes.push(match &slower[..] {
            [] => format!("No row is more than {tolerance}% slower."),
            cpus => format!(
                "It is more than {tolerance}% slower on {} CPUs.",
                cpus.join(", ")
            ),
        });
        Comparison {
            is_slower: !slower.is_empty(),
            text: format!(
                "Against the baseline, simulated:\n{}{}\n",
                table.text(),
                notes.join("\n")
            ),
            json: json!({ "tolerance_percent": tolerance, "results": rows }),
        }
    }

    fn differences(&self, study: &Study<'_>) -> Vec<String> {
        let (old, new): (&Value, Value) = (&self.configuration, study.configuration());
        let differs = |key: &str| old.get(key).is_some_and(|old| *old != new[key]);
        let mut notes: Vec<String> = Vec::new();
        if differs("machine") {
            notes.push(format!(
                "warning: the machines differ: the baseline's is {}, and this one is {}.",
                old["machine"], new["machine"]
            ));
        } else if differs("machine_digest") {
            notes.push(format!(
                "warning: the machines differ in their figures, though both are called {}.",
                new["machine"]
            ));
        }
        for key in ["command", "placement", "seed"]
            .into_iter()
            .filter(|key| differs(key))
        {
            notes.push(format!(
                "warning: the baseline's {key} is {}, and this one is {}.",
                old[key], new[key]
            ));
        }
        if study.largest().is_timed {
            notes.push(
                "warning: a timer decides how long this program runs, so its times say little."
                    .to_owned(),
            );
        }
        if let Some(before) = self.findings.as_ref().filter(|_| !differs("cpus")) {
            let now = study
                .largest()
                .findings
                .iter()
                .map(|it| (it.kind.title(), it.subject.as_str()));
            let before = before
                .iter()
                .map(|it| (it.cause.as_str(), it.subject.as_str()));
            let [now, before]: [Vec<(&str, &str)>; 2] = [now.collect(), before.collect()];
            // A subject has a line number, which any edit moves.
            for (label, list, other) in [("New", &now, &before), ("Gone", &before, &now)] {
                let changed = list
                    .iter()
                    .filter(|it| other.iter().all(|other| other.0 != it.0));
                notes.extend(
                    changed.map(|(cause, subject)| format!("{label}: {cause}: {subject}.")),
                );
            }
        }
        notes
    }
}
