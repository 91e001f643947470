//! Simulates each measured cell on the machine of its latency level.

use anyhow::Result;
use lock_harness::crew::{Level, Sample};
use lock_harness::sweep::sweep;
use lock_harness::timing::median;
use serde::Serialize;
use sim_cache::{Lock, Machine, Outcome, Parameters, Simulation, Workload};

use super::measure::{Cell, Measurements, TIMED};

/// Fewer samples than this give no median worth comparing with.
pub(super) const LEAST_SAMPLES: usize = 5;

/// One lock, workload and latency level.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Row {
    pub(super) lock: &'static str,
    pub(super) threads: usize,
    pub(super) inside_ns: u64,
    pub(super) outside_ns: u64,
    pub(super) shared_lines: usize,
    pub(super) latency_ns: f64,
    pub(super) measured_ns: f64,
    pub(super) simulated_ns: f64,
    /// Simulated over measured, less one.
    pub(super) error: f64,
    /// Simulated.
    pub(super) transfers_per_acquisition: f64,
    /// Simulated with transfers that take no time.
    pub(super) free_transfers_ns: f64,
    /// How far apart the medians of the odd and the even samples are, as a share.
    pub(super) noise: f64,
    pub(super) samples: usize,
    /// What the work really took, and so what was simulated.
    pub(super) timed_inside_ns: u64,
    pub(super) timed_outside_ns: u64,
    pub(super) samples_ns: Vec<f64>,
}

/// The host at one level.
pub(super) struct Host {
    pub(super) level: Level,
    pub(super) machine: Machine,
}

fn values(level: Level, samples: &[Sample]) -> Vec<f64> {
    samples
        .iter()
        .filter(|sample| level.has(sample))
        .map(|sample| sample.value)
        .collect()
}

/// The levels at which most cells have enough samples, and a row for each such cell.
pub(super) fn predict(measurements: &Measurements) -> Result<(Vec<Host>, Vec<Row>)> {
    let Measurements {
        calibration, cells, ..
    } = measurements;
    let cells_at = |level: Level| {
        cells
            .iter()
            .filter(move |cell| values(level, &cell.samples).len() >= LEAST_SAMPLES)
    };
    let mut hosts: Vec<Host> = (calibration.levels().into_iter())
        .filter(|&level| 2 * cells_at(level).count() > cells.len())
        .map(|level| Host {
            level,
            machine: calibration.machine(Some(level)),
        })
        .collect();
    hosts.sort_by(|a, b| a.level.latency_ns.total_cmp(&b.level.latency_ns));
    let jobs: Vec<(&Host, &Cell)> = (hosts.iter())
        .flat_map(|host| cells_at(host.level).map(move |cell| (host, cell)))
        .collect();
    let rows: Vec<Row> = sweep(&jobs, |&(host, cell)| row(measurements, host, cell))?;
    Ok((hosts, rows))
}

fn row(measurements: &Measurements, host: &Host, cell: &Cell) -> Result<Row> {
    let timed = |ns: u64| {
        let work = measurements.work.iter().find(|work| work.ns == ns);
        work.and_then(|work| median(values(host.level, &work.samples)))
            .map_or(ns, |ns| ns.round() as u64)
    };
    let Workload {
        threads,
        inside_ns,
        outside_ns,
        shared_lines,
        ..
    } = cell.workload;
    let workload: Workload = cell.workload.with_work(timed(inside_ns), timed(outside_ns));
    let outcome: Outcome = simulate(&host.machine, cell.lock, workload)?;
    let free: Outcome = simulate(&with_free_transfers(&host.machine)?, cell.lock, workload)?;

    let samples_ns: Vec<f64> = values(host.level, &cell.samples);
    let middle = |skip: usize, step: usize| {
        median(samples_ns.iter().copied().skip(skip).step_by(step))
            .expect("there are enough samples")
    };
    let measured_ns: f64 = middle(0, 1);
    Ok(Row {
        lock: outcome.lock,
        threads,
        inside_ns,
        outside_ns,
        shared_lines,
        latency_ns: host.machine.latency_ns(0, 1),
        measured_ns,
        simulated_ns: outcome.ns_per_acquisition,
        error: outcome.ns_per_acquisition / measured_ns - 1.0,
        transfers_per_acquisition: outcome.transfers_per_acquisition,
        free_transfers_ns: free.ns_per_acquisition,
        noise: (middle(0, 2) - middle(1, 2)).abs() / measured_ns,
        samples: samples_ns.len(),
        timed_inside_ns: workload.inside_ns,
        timed_outside_ns: workload.outside_ns,
        samples_ns,
    })
}

/// Simulates about as long a time as a sample takes, since some locks change their ways over it.
fn simulate(machine: &Machine, lock: Lock, mut workload: Workload) -> Result<Outcome> {
    const MOST_ACQUISITIONS: f64 = 200_000.0;
    let first: Outcome = Simulation::new(machine, workload).run(lock)?;
    let fitting: f64 = (TIMED.as_nanos() as f64 / first.ns_per_acquisition).min(MOST_ACQUISITIONS);
    if workload.threads == 1 || fitting as u64 <= first.acquisitions {
        return Ok(first);
    }
    workload.acquisitions = Some(fitting as u64);
    Ok(Simulation::new(machine, workload).run(lock)?)
}

fn with_free_transfers(machine: &Machine) -> Result<Machine> {
    const NEXT_TO_NOTHING_NS: f64 = 0.001;
    let rows: Vec<Vec<f64>> = (0..machine.cpus())
        .map(|cpu| vec![NEXT_TO_NOTHING_NS; cpu])
        .collect();
    let mut free: Machine = Machine::from_matrix("free transfers", rows)?;
    let mut parameters: Parameters = machine.parameters();
    parameters.interconnect.miss_gap_ns = 0.0;
    free.set_parameters(parameters)?;
    Ok(free)
}
