//! Counting acquisitions and waits, and the result that they add up to.

use hdrhistogram::Histogram;
use lock_harness::workload::Workload;
use serde::Serialize;
use sim_model::engine::{Engine, Word};
use sim_model::time::{NANOSECOND, Time};

/// What a simulation found, after warm-up. Every figure is simulated.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The lock's name.
    pub lock: &'static str,
    /// The number of threads.
    pub threads: usize,
    /// The workload's work under the lock.
    pub inside_ns: u64,
    /// Its work between acquisitions.
    pub outside_ns: u64,
    /// Its shared lines.
    pub shared_lines: usize,
    /// The runs that the figures are over, each with the threads in another order.
    pub orders: u32,
    /// The acquisitions counted in the first, over all threads.
    pub acquisitions: u64,
    /// The elapsed time over all threads' acquisitions.
    pub ns_per_acquisition: f64,
    /// That time in the fastest order.
    pub ns_per_acquisition_low: f64,
    /// And in the slowest.
    pub ns_per_acquisition_high: f64,
    /// Misses on a line that another core's cache holds.
    pub transfers_per_acquisition: f64,
    /// Those of the transfers that came from another socket.
    pub cross_socket_transfers_per_acquisition: f64,
    /// Copies removed from other caches.
    pub invalidations_per_acquisition: f64,
    /// Writes to a line held Shared.
    pub upgrades_per_acquisition: f64,
    /// Misses on a line that no cache holds.
    pub memory_fetches_per_acquisition: f64,
    /// Jain's index of the threads' acquisitions: 1 if all made as many, 1/threads if one made all.
    pub fairness: f64,
    /// The median time from asking for the lock to having it.
    pub wait_p50_ns: f64,
    /// The 99th percentile of that time.
    pub wait_p99_ns: f64,
    /// The longest such time, with the waits that were under way when the count ended.
    pub wait_max_ns: f64,
    /// The threads that made under a tenth of an equal share. With a preferred share, those that
    /// asked for the lock and never got it.
    pub starved_threads: usize,
    /// The accesses simulated, with those of the warm-up.
    #[serde(skip)]
    #[doc(hidden)]
    pub accesses: u64,
}

/// The acquisitions of the warm-up, and those counted after it.
pub(super) fn lengths(workload: &Workload) -> (u64, u64) {
    const LEAST: u64 = 4000;
    const MOST_FOR_A_SHARE: f64 = 4e6;
    let threads: u64 = workload.threads as u64;
    // Enough for the rarer side of a share to make a few dozen.
    let shares: [f64; 2] = [workload.preferred_share.unwrap_or(0.0), workload.read_share];
    let for_share: f64 = (shares.into_iter())
        .filter(|&share| share > 0.0 && share < 1.0)
        .map(|share| 40.0 / share.min(1.0 - share))
        .fold(0.0, f64::max);
    let default: u64 = LEAST
        .max(8 * threads)
        .max(for_share.min(MOST_FOR_A_SHARE).round() as u64);
    let counted: u64 = workload.acquisitions.unwrap_or(default);
    let least_warm_up: u64 = (4 * threads).max(8 * workload.locks as u64);
    (least_warm_up.max(counted / 4), counted)
}

pub(super) struct Tally {
    workload: Workload,
    warm_up: u64,
    counted: u64,
    made: u64,
    began: Time,
    ended: Time,
    by_thread: Vec<u64>,
    /// Whether each thread waited while the count was on.
    has_asked: Vec<bool>,
    waits: Histogram<u64>,
    /// The threads inside each lock, and whether each only reads.
    pub(super) holders: Vec<Vec<(usize, bool)>>,
    /// The words that each lock's last section updated.
    pub(super) sections: Vec<Vec<Word>>,
}

impl Tally {
    /// Each lock gets `settling` acquisitions of warm-up, if that is soon done.
    pub(super) fn new(workload: &Workload, settling: u64) -> Self {
        const MOST: u64 = 500_000;
        let (warm_up, counted): (u64, u64) = lengths(workload);
        let settling: u64 = settling * workload.locks as u64;
        Self {
            workload: *workload,
            has_asked: vec![false; workload.threads],
            warm_up: warm_up.max(if settling <= MOST { settling } else { 0 }),
            counted,
            made: 0,
            began: 0,
            ended: 0,
            by_thread: vec![0; workload.threads],
            waits: Histogram::new(3).expect("three digits are allowed"),
            holders: vec![Vec::new(); workload.locks],
            sections: vec![Vec::new(); workload.locks],
        }
    }

    pub(super) fn is_counting(&self) -> bool {
        self.made >= self.warm_up && !self.is_complete()
    }

    pub(super) fn is_complete(&self) -> bool {
        self.made >= self.warm_up + self.counted
    }

    pub(super) fn count(&mut self, thread: usize, requested_at: Time, now: Time) {
        if self.is_counting() {
            self.by_thread[thread] += 1;
            self.ended = self.ended.max(now);
        }
        // A thread that starved until the end must show too.
        if self.made >= self.warm_up && requested_at <= self.ended {
            self.has_asked[thread] = true;
            self.waits
                .record(now - requested_at)
                .expect("the histogram grows");
        }
        self.made += 1;
        if self.made.is_multiple_of(256) {
            lock_harness::sweep::advance(self.made, self.warm_up + self.counted);
        }
        if self.made == self.warm_up {
            (self.began, self.ended) = (now, now);
        }
    }

    fn is_starved(&self, thread: usize) -> bool {
        let (made, threads): (u64, u64) = (self.by_thread[thread], self.by_thread.len() as u64);
        if self.workload.preferred_share.is_some() {
            return made == 0 && self.has_asked[thread] && self.counted >= threads;
        }
        (made + 1) * 10 * threads <= self.counted || (made == 0 && self.counted >= 2 * threads)
    }

    pub(super) fn outcome(&self, lock: &'static str, engine: &Engine<'_>) -> Outcome {
        let each = |total: u64| total as f64 / self.counted as f64;
        let ns = |time: Time| time as f64 / NANOSECOND as f64;
        let squares: f64 = self.by_thread.iter().map(|&it| (it as f64).powi(2)).sum();
        let threads: usize = self.by_thread.len();
        let time: f64 = ns(self.ended - self.began) / self.counted as f64;
        Outcome {
            lock,
            threads,
            inside_ns: self.workload.inside_ns,
            outside_ns: self.workload.outside_ns,
            shared_lines: self.workload.shared_lines,
            orders: 1,
            ns_per_acquisition_low: time,
            ns_per_acquisition_high: time,
            starved_threads: (0..threads).filter(|&it| self.is_starved(it)).count(),
            acquisitions: self.counted,
            ns_per_acquisition: time,
            transfers_per_acquisition: each(engine.totals.transfers),
            cross_socket_transfers_per_acquisition: each(engine.totals.cross_socket_transfers),
            invalidations_per_acquisition: each(engine.totals.invalidations),
            upgrades_per_acquisition: each(engine.totals.upgrades),
            memory_fetches_per_acquisition: each(engine.totals.memory_fetches),
            fairness: (self.counted as f64).powi(2) / (threads as f64 * squares),
            wait_p50_ns: ns(self.waits.value_at_quantile(0.5)),
            wait_p99_ns: ns(self.waits.value_at_quantile(0.99)),
            wait_max_ns: ns(self.waits.max()),
            accesses: engine.accesses,
        }
    }
}
