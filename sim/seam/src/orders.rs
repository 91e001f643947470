//! One result from several runs.
//!
//! A busy FIFO queue keeps its first order for good. Where some CPUs are nearer than others, that
//! order can halve or double the time, so one run says little.

use lock_harness::catalogue::Lock;

use super::{Error, Outcome, Setup};

/// The standard error of the mean time at which there are runs enough. Two seeds then differ by a
/// tenth less than once in a hundred.
const SETTLED: f64 = 0.02;
/// Orders come in a few kinds, so the first several can agree by chance.
const LEAST_AMONG_UNEQUAL_CPUS: usize = 12;
const MOST: usize = 128;
/// A few seconds of the host's time. Past it, a run is the last.
const MOST_ACCESSES: u64 = 12_000_000;

/// A queue that spins settles within a few rounds.
const ROUNDS: u64 = 8;
const SHORTEST: u64 = 500;
/// A barging lock lets some threads wait for milliseconds, so a shorter run shows them starved.
const FOR_BARGING: u64 = 60_000;

impl Setup<'_> {
    /// Runs a lock in so many `orders` of its threads, or until the mean settles.
    pub fn run_over_orders(&self, lock: Lock, orders: Option<usize>) -> Result<Outcome, Error> {
        let (mut next, threads): (Self, usize) = (*self, self.workload.threads);
        let has_own_length: bool =
            self.lengthened().acquisitions.is_some() || self.workload.preferred_share.is_some();
        if lock.barges() && threads > 1 && !has_own_length && orders != Some(1) {
            next.workload.acquisitions =
                Some(FOR_BARGING.max(super::tally::lengths(&self.workload).1));
        }
        let mut runs: Vec<Outcome> = vec![next.run(lock)?];
        let is_in_step =
            runs[0].fairness > 0.999 && self.workload.locks == 1 && self.workload.read_share == 0.0;
        if is_in_step && !lock.barges() && !has_own_length {
            next.workload.acquisitions = Some(SHORTEST.max(ROUNDS * threads as u64));
        }
        let mut seeds: fastrand::Rng = fastrand::Rng::with_seed(self.workload.seed);
        while orders.map_or_else(|| !self.is_enough(&runs), |orders| runs.len() < orders) {
            next.workload.seed = seeds.u64(..);
            runs.push(next.run(lock)?);
        }
        Ok(merge(&runs))
    }

    fn is_enough(&self, runs: &[Outcome]) -> bool {
        let cpus: Vec<usize> = self.cpus();
        let latencies = cpus[1..]
            .iter()
            .map(|&cpu| self.machine.latency_ns(cpus[0], cpu));
        let is_uneven: bool =
            latencies.clone().fold(0.0, f64::max) > 1.2 * latencies.fold(f64::INFINITY, f64::min);
        let least: usize = if is_uneven && runs[0].fairness > 0.9 {
            LEAST_AMONG_UNEQUAL_CPUS
        } else {
            3
        };
        let count: f64 = runs.len() as f64;
        let mean: f64 = mean(runs, |run| run.ns_per_acquisition);
        let square = |run: &Outcome| (run.ns_per_acquisition - mean).powi(2);
        let squares: f64 = runs.iter().map(square).sum();
        let is_settled: bool = (squares / (count - 1.0) / count).sqrt() <= SETTLED * mean;
        self.workload.threads == 1
            || (runs.len() >= least && is_settled)
            || runs.len() == MOST
            || runs.iter().map(|run| run.accesses).sum::<u64>() > MOST_ACCESSES
    }
}

fn mean(runs: &[Outcome], figure: fn(&Outcome) -> f64) -> f64 {
    runs.iter().map(figure).sum::<f64>() / runs.len() as f64
}

fn merge(runs: &[Outcome]) -> Outcome {
    let mean = |figure: fn(&Outcome) -> f64| mean(runs, figure);
    let times = || runs.iter().map(|run| run.ns_per_acquisition);
    Outcome {
        orders: runs.len() as u32,
        ns_per_acquisition: mean(|run| run.ns_per_acquisition),
        ns_per_acquisition_low: times().fold(f64::INFINITY, f64::min),
        ns_per_acquisition_high: times().fold(0.0, f64::max),
        transfers_per_acquisition: mean(|run| run.transfers_per_acquisition),
        cross_socket_transfers_per_acquisition: mean(|run| {
            run.cross_socket_transfers_per_acquisition
        }),
        invalidations_per_acquisition: mean(|run| run.invalidations_per_acquisition),
        upgrades_per_acquisition: mean(|run| run.upgrades_per_acquisition),
        memory_fetches_per_acquisition: mean(|run| run.memory_fetches_per_acquisition),
        fairness: mean(|run| run.fairness),
        wait_p50_ns: mean(|run| run.wait_p50_ns),
        wait_p99_ns: mean(|run| run.wait_p99_ns),
        wait_max_ns: runs.iter().map(|run| run.wait_max_ns).fold(0.0, f64::max),
        starved_threads: runs.iter().map(|it| it.starved_threads).max().unwrap_or(0),
        accesses: runs.iter().map(|run| run.accesses).sum(),
        ..runs[0].clone()
    }
}
