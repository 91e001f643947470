//! Predicts the timings that Travis Downs measured on a Graviton2, in
//! github.com/travisdowns/concurrency-hierarchy-bench (commit 1b3f7f8, results/g2-16, Unlicense).
//!
//! The prediction gets the `graviton2` preset, whose costs come from the one-thread and atomic-add
//! timings, and the latency between the 16 cores that were used. It gets no contended lock timing.

use anyhow::Result;
use lock_harness::output::print;
use lock_harness::sweep::sweep;
use sim_cache::{Lock, Machine, Parameters, Simulation, Workload};

use super::comparison::{Comparison, cases, summary};
use super::request::Request;

/// The median nanoseconds per acquisition with 2 to 16 threads.
const PUBLISHED: [(Lock, [f64; 15]); 2] = [
    (
        Lock::Ticket,
        [
            132.8, 156.6, 170.4, 191.6, 210.7, 231.7, 249.4, 266.5, 278.8, 308.3, 337.2, 362.4,
            385.8, 407.3, 427.6,
        ],
    ),
    (
        Lock::Ttas,
        [
            50.9, 67.6, 82.4, 96.4, 108.0, 118.7, 128.4, 141.1, 152.0, 160.8, 169.9, 177.4, 183.7,
            191.5, 198.1,
        ],
    ),
];

/// The median between CPUs 0 to 15 in the matrix that the preset comes from.
const LATENCY_NS: f64 = 40.4;

/// A name, the share of the latency that a Shared read takes, and the lines besides the lock's.
type Variant = (&'static str, Option<f64>, usize);

/// The prediction, and then what becomes of it if what the source does not say is otherwise.
const VARIANTS: [Variant; 4] = [
    ("the preset, with the counter on the lock's line", None, 0),
    ("protected data on a line of its own too", None, 1),
    ("`shared_read` 0.25 in place of 0.5", Some(0.25), 0),
    ("`shared_read` 0.75 in place of 0.5", Some(0.75), 0),
];

fn predict((group, shared_read, shared_lines): Variant) -> Result<Vec<Comparison>> {
    let preset: Machine = Machine::preset("graviton2").expect("it is a preset");
    let mut parameters: Parameters = preset.parameters();
    // Neither published lock pauses.
    parameters.cost_ns.pause = 0.0;
    parameters.interconnect.shared_read =
        shared_read.unwrap_or(parameters.interconnect.shared_read);
    let mut machine: Machine = Machine::from_matrix(
        "graviton2",
        (0..16).map(|cpu| vec![LATENCY_NS; cpu]).collect(),
    )?;
    machine.set_parameters(parameters)?;

    let cells: Vec<(Lock, usize, f64)> = (PUBLISHED.into_iter())
        .flat_map(|(lock, times)| {
            (2..)
                .zip(times)
                .map(move |(threads, ns)| (lock, threads, ns))
        })
        .collect();
    sweep(&cells, |&(lock, threads, real)| {
        let mut workload: Workload = Workload::new(threads);
        workload.shared_lines = shared_lines;
        Ok(Comparison {
            group,
            case: format!("{lock}, {threads} threads"),
            real,
            simulated: Simulation::new(&machine, workload)
                .run(lock)?
                .ns_per_acquisition,
        })
    })
}

pub(super) fn figure(request: &Request) -> Result<()> {
    let predictions: Vec<Vec<Comparison>> =
        VARIANTS.into_iter().map(predict).collect::<Result<_>>()?;
    print(&cases(&predictions[0]))?;
    request.publish(summary(&Vec::from_iter(predictions.into_iter().flatten())))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rounds::median;

    #[test]
    fn the_prediction_is_within_a_quarter_and_in_the_right_order() {
        let rows = predict(VARIANTS[0]).unwrap();
        assert!(median(rows.iter().map(|it| (it.simulated / it.real - 1.0).abs())) <= 0.25);
        let (ticket, ttas) = rows.split_at(15);
        assert!(
            ticket
                .iter()
                .zip(ttas)
                .all(|(a, b)| a.simulated > b.simulated)
        );
        assert!(
            [ticket, ttas]
                .iter()
                .all(|curve| curve.is_sorted_by_key(|it| it.simulated))
        );
    }
}
