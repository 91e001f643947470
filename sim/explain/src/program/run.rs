//! What one run's record comes to.

use std::mem;

use lock_harness::table::Table;
use serde_json::{Value, json};
use sim_exec::Settings;
use sim_exec::record::Record;
use sim_model::bottleneck::Bottleneck;

use super::evidence::Evidence;
use super::findings::Finding;
use super::threads::usable_cpus;
use super::thresholds::NEGLIGIBLE;
use super::timeline::Timeline;
use super::usage::{Activity, Usage};
use crate::Breakdown;
use crate::telling::{duration, ns};

const MOST_FINDINGS: usize = 5;

pub struct Run {
    /// Without its samples, transfers and symbols.
    pub record: Record,
    /// The worst first.
    pub findings: Vec<Finding>,
    /// Those that a run without them has shown to gain nothing.
    pub(super) gainless: Vec<Finding>,
    /// How often it has passed the progress point, if there is one.
    pub units: Option<u64>,
    pub(super) usage: Usage,
    pub(super) timeline: Timeline,
    pub(super) breakdown: Breakdown,
}

impl Run {
    pub fn of(mut record: Record, settings: &Settings) -> Self {
        let breakdown: Breakdown = Breakdown::new(mem::take(&mut record.transfers), None);
        let evidence: Evidence<'_> = Evidence::new(&record, &breakdown);
        let usable: usize = usable_cpus(&record.profile, settings.cpus);
        let mut findings: Vec<Finding> = evidence.contention();
        findings.extend(evidence.idleness(usable));
        findings.extend(evidence.thread_starts(usable.max(record.most_threads)));
        findings.push(evidence.wake_ups());
        findings.extend(evidence.small_tasks());
        findings.extend(Bottleneck::ALL.map(|cause| evidence.bottleneck(cause)));
        findings.retain(|finding| finding.share >= NEGLIGIBLE && record.threads > 1);
        findings.sort_by(|a, b| (b.time, &a.subject).cmp(&(a.time, &b.subject)));
        findings.truncate(MOST_FINDINGS);
        let (usage, timeline): (Usage, Timeline) =
            (evidence.usage(settings.cpus, usable), evidence.timeline());
        (record.profile, record.symbols) = Default::default();
        Self {
            units: (settings.progress_point.as_ref()).map(|_| record.tally.units),
            record,
            findings,
            gainless: Vec::new(),
            usage,
            timeline,
            breakdown,
        }
    }

    pub fn set_aside_findings_that_gain_nothing(&mut self) {
        let gains_nothing = |it: &mut Finding| it.gain.is_some_and(|gain| gain < 1.0 + NEGLIGIBLE);
        self.gainless = self.findings.extract_if(.., gains_nothing).collect();
    }

    /// Whether a clock or a timer may decide how long it runs. Two readings of a clock only time something.
    pub fn watches_time(&self) -> bool {
        self.record.tally.timeouts != 0 || self.record.tally.clock_reads > 2
    }

    pub fn ends_like(&self, other: &Self) -> bool {
        let end = |run: &Self| (run.record.ending, run.record.tally.panics);
        end(self) == end(other) && self.units != Some(0)
    }

    /// How many times as fast as `other` it is.
    pub fn speed_over(&self, other: &Self) -> f64 {
        other.time_for_unit() / self.time_for_unit()
    }

    /// With no progress point the whole run is one.
    pub(super) fn time_for_unit(&self) -> f64 {
        self.record.time.max(1) as f64 / self.units.unwrap_or(1) as f64
    }

    /// How many times the work of `other` its threads do. Useful time comes from samples, which are too few
    /// if there is little of it, and CPU time has spinning in it. So it goes by the smaller ratio.
    pub(super) fn work_over(&self, other: &Self) -> f64 {
        let useful = |run: &Self| run.usage.of(Activity::Working) * run.record.time as f64;
        (self.record.cpu_time as f64 / other.record.cpu_time.max(1) as f64)
            .min(useful(self) / useful(other))
    }

    pub(super) fn totals(&self) -> Table {
        let Record { totals, counts, .. } = &self.record;
        let mut table: Table = Table::new(["", "simulated"]);
        table.push(["time", &duration(self.record.time)]);
        table.push(["transfers", &totals.transfers.to_string()]);
        let line_waits: String = duration(counts.line_waits);
        table.push(["waiting for lines, all threads", &line_waits]);
        table.push(["sleeps", &counts.sleeps.to_string()]);
        table.push(["preemptions and yields", &counts.preemptions.to_string()]);
        table
    }

    /// Its row of the JSON's `results`.
    pub(super) fn row(&self) -> Value {
        let record: &Record = &self.record;
        let Record {
            totals,
            counts,
            tally,
            unseen,
            ..
        } = record;
        json!({
            "cpus": self.usage.cpus,
            "ending": record.ending,
            "deadlock": record.standstill,
            "simulated_ns": ns(record.time),
            "units": self.units,
            "threads": record.threads,
            "panics": tally.panics,
            "input_bytes": tally.input_bytes,
            "transfers": totals.transfers,
            "cross_socket_transfers": totals.cross_socket_transfers,
            "upgrades": totals.upgrades,
            "invalidations": totals.invalidations,
            "memory_fetches": totals.memory_fetches,
            "false_sharing_transfers": self.breakdown.false_transfers(),
            "line_wait_ns": ns(counts.line_waits),
            "sleeps": counts.sleeps,
            "preemptions": counts.preemptions,
            "ordered_accesses": record.accesses,
            "cpu_ns": ns(record.cpu_time),
            "unseen": {
                "c_calls": unseen.c_calls,
                "real_waits": unseen.real_waits,
                "real_threads": unseen.real_threads,
                "early_threads": unseen.early_threads,
            },
            "useful_cpus": self.usage.of(Activity::Working),
        })
    }
}
