//! Sums up one run, inside the program's process.

use lock_harness::verdict::plural;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sim_exec::{Ending, Lookup, Reporter, Seed, Summary};
use sim_model::engine::observer::{Happening, Observer};
use sim_model::mesi::Caches;
use sim_model::time::Time;

use super::causes::Evidence;
use super::findings::Finding;
use super::idleness::usable_cpus;
use super::timeline::Timeline;
use super::usage::{Doing, Usage};
use super::warnings::{Unknown, warnings};
use crate::report::heat_map::HeatMap;
use crate::report::html::{escape, figure, table};
use crate::telling::{duration, ns};
use crate::{Breakdown, Ledger};

/// A cause with less of the critical path is no finding.
const LEAST_SHARE: f64 = 0.05;
const MOST_FINDINGS: usize = 5;

pub struct Analyst {
    ledger: Ledger,
    lookup: Lookup,
}

#[derive(Serialize, Deserialize)]
pub struct Run {
    pub ending: Ending,
    /// The worst first.
    pub findings: Vec<Finding>,
    /// How often it has passed the progress point, if there is one.
    pub units: Option<u64>,
    /// What it has read from standard input.
    pub input_bytes: u64,
    /// Whether a clock or a timer may decide how long it runs.
    pub watches_time: bool,
    pub(super) panics: u64,
    pub(super) threads: usize,
    pub(super) heading: String,
    pub(super) time: Time,
    cpu_time: Time,
    pub(super) unknown: Unknown,
    pub(super) usage: Usage,
    pub(super) timeline: Timeline,
    pub(super) warnings: Vec<String>,
    pub(super) figures: Vec<(String, String)>,
    /// Its row of the JSON's `results`.
    pub(super) row: Value,
    pub(super) transfers: Transfers,
}

/// The breakdown in each form.
#[derive(Serialize, Deserialize)]
pub(super) struct Transfers {
    pub(super) text: String,
    pub(super) html: String,
    pub(super) sites: Vec<Value>,
    pub(super) false_sharing: Vec<Value>,
}

impl Observer for Analyst {
    #[inline]
    fn observe(&mut self, core: usize, time: Time, happening: Happening, caches: &Caches) {
        self.ledger.observe(core, time, happening, caches);
    }
}

impl Reporter for Analyst {
    fn new(lookup: Lookup) -> Self {
        let mut ledger: Ledger = Ledger::default();
        ledger.names.object_at = Some(lookup.object_at);
        ledger.sources_of = Some(lookup.sources_of);
        Self { ledger, lookup }
    }

    fn report(&mut self, summary: &Summary<'_>) -> String {
        let breakdown: Breakdown = self.ledger.finish(None);
        let evidence: Evidence<'_> =
            Evidence::new(summary.profile, &breakdown, self.lookup, summary.time);
        let usable: usize = usable_cpus(summary.profile, summary.settings.cpus);
        let mut findings: Vec<Finding> = evidence.contention(LEAST_SHARE);
        findings.extend(evidence.idleness(usable, LEAST_SHARE));
        findings.extend(evidence.overheads(usable.max(summary.most_threads)));
        findings.retain(|finding| finding.share >= LEAST_SHARE && summary.threads > 1);
        findings.sort_by(|a, b| (b.time, &a.subject).cmp(&(a.time, &b.subject)));
        findings.truncate(MOST_FINDINGS);
        let usage: Usage = evidence.usage(summary.settings.cpus, usable);
        let run: Run = Run {
            ending: summary.ending,
            findings,
            units: units(summary),
            input_bytes: summary.input_bytes,
            watches_time: summary.watches_time,
            panics: summary.panics,
            threads: summary.threads,
            heading: heading(summary),
            time: summary.time,
            cpu_time: summary.cpu_time,
            unknown: Unknown::of(summary),
            row: row(summary, &breakdown, &usage),
            usage,
            timeline: evidence.timeline(),
            warnings: warnings(summary),
            figures: figures(summary)
                .map(|(name, value)| (name.to_owned(), value))
                .into(),
            transfers: Transfers {
                text: breakdown.to_string(),
                html: html(&breakdown, summary.most_threads),
                sites: breakdown.sites_json(),
                false_sharing: breakdown.false_sharing_json(),
            },
        };
        serde_json::to_string(&run).expect("it has no map with keys that are not text")
    }
}

impl Run {
    /// From what an [`Analyst`] has reported.
    pub fn parse(report: &str) -> serde_json::Result<Self> {
        serde_json::from_str(report)
    }

    pub fn ends_like(&self, other: &Self) -> bool {
        (self.ending, self.panics) == (other.ending, other.panics) && self.units != Some(0)
    }

    /// How many times as fast as `other` it is.
    pub fn speed_over(&self, other: &Self) -> f64 {
        other.time_for_unit() / self.time_for_unit()
    }

    /// With no progress point the whole run is one.
    pub(super) fn time_for_unit(&self) -> f64 {
        self.time.max(1) as f64 / self.units.unwrap_or(1) as f64
    }

    /// How many times the work of `other` its threads do. Useful time comes from samples, which are too few
    /// if there is little of it, and CPU time has spinning in it. So it goes by the smaller ratio.
    pub(super) fn work_over(&self, other: &Self) -> f64 {
        let useful = |run: &Self| run.usage.of(Doing::Working) * run.time as f64;
        (self.cpu_time as f64 / other.cpu_time.max(1) as f64).min(useful(self) / useful(other))
    }
}

fn units(summary: &Summary<'_>) -> Option<u64> {
    (summary.settings.progress_point.as_ref()).map(|_| summary.units)
}

fn heading(summary: &Summary<'_>) -> String {
    format!(
        "Simulated `{}` on {} of machine {}{}. It ran {}{}.",
        summary.command.join(" ").replace(char::is_control, " "),
        plural(summary.settings.cpus, "CPU"),
        summary.machine.name(),
        match summary.settings.seed {
            Seed::Numbered(number) => format!(", with seed {number}"),
            Seed::Fresh { .. } => String::new(),
        },
        plural(summary.threads, "thread"),
        match summary.ending {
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

fn figures(summary: &Summary<'_>) -> [(&'static str, String); 5] {
    [
        ("time", duration(summary.time)),
        ("transfers", summary.totals.transfers.to_string()),
        (
            "waiting for lines, all threads",
            duration(summary.counts.line_waits),
        ),
        ("sleeps", summary.counts.sleeps.to_string()),
        (
            "preemptions and yields",
            summary.counts.preemptions.to_string(),
        ),
    ]
}

fn row(summary: &Summary<'_>, breakdown: &Breakdown, usage: &Usage) -> Value {
    let Summary { totals, counts, .. } = summary;
    json!({
        "cpus": summary.settings.cpus,
            "ending": summary.ending,
            "deadlock": summary.standstill,
            "simulated_ns": ns(summary.time),
            "units": units(summary),
            "threads": summary.threads,
            "panics": summary.panics,
            "input_bytes": summary.input_bytes,
            "transfers": totals.transfers,
            "cross_socket_transfers": totals.cross_socket_transfers,
            "upgrades": totals.upgrades,
            "invalidations": totals.invalidations,
            "memory_fetches": totals.memory_fetches,
            "false_sharing_transfers": breakdown.false_transfers(),
            "line_wait_ns": ns(counts.line_waits),
            "sleeps": counts.sleeps,
            "preemptions": counts.preemptions,
            "ordered_accesses": summary.accesses,
            "cpu_ns": ns(summary.cpu_time),
            "unseen": {
                "c_calls": summary.unseen.c_calls,
                "real_waits": summary.unseen.real_waits,
                "real_threads": summary.unseen.real_threads,
                "early_threads": summary.unseen.early_threads,
            },
        "useful_cpus": usage.of(Doing::Working),
    })
}

fn html(breakdown: &Breakdown, threads: usize) -> String {
    let (sentence, words) = breakdown.false_sharing();
    let heat_map: String = HeatMap::of_traffic(threads, breakdown).svg("transfers");
    format!(
        "<div class=\"split\">{}{}</div>\n<h3>By field, and the access that missed</h3>\n{}\n\
         <h3 id=\"false-sharing\">False sharing</h3>\n<p>{}</p>\n{}",
        table(&breakdown.lines_table()),
        figure(&heat_map, "Transfers from thread to thread."),
        table(&breakdown.sites_table()),
        escape(&sentence),
        words.as_ref().map_or_else(String::new, table),
    )
}
