//! Compares a study with the JSON of an earlier one.

use lock_harness::table::Table;
use serde::Deserialize;
use serde_json::{Value, json};
use sim_exec::Seed;
use sim_model::time::{NANOSECOND, Time};

use super::findings::Finding;
use super::run::Run;
use super::study::{MODEL, Study};
use super::warnings::hidden_part;
use crate::telling::duration;

/// The parts of `exec`'s JSON that are compared.
#[derive(Deserialize)]
pub struct Baseline {
    configuration: Value,
    #[serde(default)]
    failed: bool,
    results: Vec<Row>,
    findings: Option<Vec<Cause>>,
}

#[derive(Deserialize)]
struct Row {
    /// Only the configuration has it in older files.
    cpus: Option<usize>,
    ending: Option<String>,
    simulated_ns: f64,
    units: Option<u64>,
    #[serde(default)]
    panics: u64,
    input_bytes: Option<u64>,
    transfers: u64,
    sleeps: u64,
}

#[derive(Deserialize)]
struct Cause {
    cause: String,
    subject: String,
}

pub enum Judgement {
    NoSlower,
    Slower,
    /// With why.
    OtherJob(String),
}

pub struct Comparison {
    pub judgement: Judgement,
    pub text: String,
    pub json: Value,
}

impl Row {
    fn other_job_than(&self, run: &Run) -> Option<String> {
        let (panics, bytes): (u64, u64) = (run.record.tally.panics, run.record.tally.input_bytes);
        let old_bytes: u64 = self.input_bytes.unwrap_or(bytes);
        let counts: [(&str, u64, u64); 2] = [
            ("panics", self.panics, panics),
            ("bytes of standard input", old_bytes, bytes),
        ];
        let (name, old, new) = counts.into_iter().find(|it| it.1 != it.2)?;
        Some(format!(
            "the count of {name} is {new}, where the baseline has {old}"
        ))
    }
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
            } else if row.simulated_ns <= 0.0 || row.units == Some(0) {
                return Err("a run in it took no time, or did no work".to_owned());
            }
        }
        baseline.results.sort_by_key(|row| row.cpus);
        match baseline.cpus().len() {
            _ if baseline.failed => Err("a run of it has failed".to_owned()),
            rows if rows == 0 || rows != baseline.results.len() => {
                Err("it lacks its rows".to_owned())
            }
            _ => Ok(baseline),
        }
    }

    /// Those of its rows, in order.
    pub fn cpus(&self) -> Vec<usize> {
        self.results.iter().filter_map(|row| row.cpus).collect()
    }

    pub fn seed(&self) -> Option<Seed> {
        Seed::deserialize(&self.configuration["seed"]).ok()
    }

    /// Whether the study has failed, or has had more panics.
    pub fn is_sounder_than(&self, study: &Study<'_>) -> bool {
        let most: Option<u64> = self.results.iter().map(|row| row.panics).max();
        study.has_failed || (study.runs.iter()).any(|run| Some(run.record.tally.panics) > most)
    }

    fn has_todays_model(&self) -> bool {
        self.configuration["model"] == MODEL
    }

    /// Says why it is not of the job that `study` is about to run. Older files lack some of the keys.
    pub fn check(&self, study: &Study<'_>) -> Result<(), String> {
        let (old, new): (&Value, Value) = (&self.configuration, study.configuration());
        let difference =
            |key: &str| Some((old.pointer(key)?, new.pointer(key)?)).filter(|it| it.0 != it.1);
        for (key, name) in [
            ("/command", "command"),
            ("/program/package", "package"),
            ("/program/kind", "kind of target"),
            ("/program/profile", "profile"),
            ("/program/features", "list of features"),
            ("/program/tests", "list of tests"),
            ("/machine", "machine"),
            ("/placement", "placement"),
        ] {
            if let Some((old, new)) = difference(key) {
                return Err(format!("its {name} is {old}, and this run's is {new}"));
            }
        }
        // Another model may have had other figures for the same machine.
        if self.has_todays_model() && difference("/machine_digest").is_some() {
            return Err(format!(
                "its machine has other figures, though both are called {}",
                new["machine"]
            ));
        }
        let had_point: bool = old["has_progress_point"] == true;
        match (had_point, study.settings.progress_point.is_some()) {
            (true, false) => Err("it was made with --progress, so give that here too".to_owned()),
            (false, true) => Err("it was made without --progress".to_owned()),
            _ => Ok(()),
        }
    }

    /// The study has the same rows, and has passed [`check`](Self::check). `tolerance` is in percent.
    pub fn compare(&self, study: &Study<'_>, tolerance: f64) -> Comparison {
        let mut table: Table =
            Table::new(["CPUs", "baseline", "now", "change", "transfers", "sleeps"]);
        let (mut rows, mut slower): (Vec<Value>, Vec<String>) = Default::default();
        let mut other_job: Option<String> = study.lacks_measure().then(|| {
            "the program runs for a set time. Make the baseline and this run with --progress"
                .to_owned()
        });
        for run in &study.runs {
            let cpus: usize = run.usage.cpus;
            let Some(old) = self.results.iter().find(|row| row.cpus == Some(cpus)) else {
                continue;
            };
            other_job = other_job.or_else(|| old.other_job_than(run));
            let before: f64 = old.simulated_ns * NANOSECOND as f64 / old.units.unwrap_or(1) as f64;
            let change: f64 = 100.0 * (run.time_for_unit() / before - 1.0);
            table.push([
                cpus.to_string(),
                duration(before as Time),
                duration(run.time_for_unit() as Time),
                format!("{change:+.1}%"),
                format!("{} to {}", old.transfers, run.record.totals.transfers),
                format!("{} to {}", old.sleeps, run.record.counts.sleeps),
            ]);
            // The JSON's times are rounded.
            let is_slower: bool = change > tolerance + 1e-9;
            slower.extend(is_slower.then(|| cpus.to_string()));
            rows.push(json!({ "cpus": cpus, "simulated_ns": old.simulated_ns, "change_percent": change, "is_slower": is_slower }));
        }
        let mut notes: Vec<String> = self.notes(study);
        let json: Value = json!({ "tolerance_percent": tolerance, "is_same_job": other_job.is_none(), "results": rows });
        let judgement: Judgement = match other_job {
            Some(cause) => Judgement::OtherJob(cause),
            None if slower.is_empty()
                && let Some(cause) = study.runs.iter().find_map(|run| hidden_part(&run.record)) =>
            {
                Judgement::OtherJob(format!("{cause}, so it could be slower unseen"))
            }
            None if slower.is_empty() => {
                notes.push(format!("No row is more than {tolerance}% slower.\n"));
                Judgement::NoSlower
            }
            None => {
                notes.push(format!(
                    "It is more than {tolerance}% slower on {} CPUs.\n",
                    slower.join(", ")
                ));
                Judgement::Slower
            }
        };
        let each: &str =
            (study.settings.progress_point.as_ref()).map_or("", |_| ", for each unit of work");
        Comparison {
            judgement,
            text: format!(
                "Against the baseline, simulated{each}:\n{}{}",
                table.text(),
                notes.concat()
            ),
            json,
        }
    }

    fn notes(&self, study: &Study<'_>) -> Vec<String> {
        let mut notes: Vec<String> = Vec::new();
        if !self.has_todays_model() {
            notes.push(
                "warning: the simulator's model has changed since the baseline was made, so the times \
                 may differ for that alone. Make a new one.\n".to_owned(),
            );
        }
        if let Some(seed) = self.seed().filter(|&seed| seed != study.settings.seed) {
            notes.push(format!("warning: the baseline has another seed, {seed}.\n"));
        }
        if let Some(before) = &self.findings {
            let now: &[Finding] = &study.largest().findings;
            // A subject has a line number, which any edit moves.
            let is_same = |old: &Cause, new: &Finding| old.cause == new.kind.title();
            for new in now {
                if !before.iter().any(|old| is_same(old, new)) {
                    notes.push(format!("New: {}: {}.\n", new.kind.title(), new.subject));
                }
            }
            for old in before {
                if !now.iter().any(|new| is_same(old, new)) {
                    notes.push(format!("Gone: {}: {}.\n", old.cause, old.subject));
                }
            }
        }
        notes
    }
}
