//! Which lock won where, and what to distrust. docs/simulated-against-measured.md has the evidence.

use std::collections::BTreeSet;

use lock_harness::catalogue::rust_name;
use lock_harness::verdict::{Entry, winners};
use sim_seam::Setup;

use crate::Outcome;

/// With less work than this for each acquisition, a few nanoseconds decide whether a lock runs in
/// bursts on one core or changes hands each time.
const LEAST_WORK_NS: u64 = 50;

/// The winners, and then the warnings. With `names_work`, each winner comes with its workload's work.
pub(super) fn lines(
    simulations: &[Setup<'_>],
    outcomes: &[Outcome],
    names_work: bool,
) -> Vec<String> {
    let entry = |(simulation, outcome): (&Setup<'_>, &Outcome)| Entry {
        work: match names_work {
            true => format!("With {}", simulation.workload.describe_work()),
            false => String::new(),
        },
        threads: outcome.threads,
        lock: rust_name(outcome.lock),
        rate: outcome.ns_per_acquisition.recip(),
        // About two standard errors.
        doubt: spread(outcome) / 2.0 / f64::from(outcome.orders).sqrt(),
        starved: outcome.starved_threads,
    };
    let entries: Vec<Entry> = simulations.iter().zip(outcomes).map(entry).collect();
    let warnings: Vec<String> = warnings(simulations, outcomes, rust_name);
    [winners(&entries), warnings].concat()
}

/// Where the model is known to be poor. `name` says what to call a lock, given its short name.
pub(super) fn warnings(
    simulations: &[Setup<'_>],
    outcomes: &[Outcome],
    name: fn(&str) -> &str,
) -> Vec<String> {
    let contended = || simulations.iter().filter(|it| it.workload.threads > 1);
    let is_nearly_empty =
        |it: &Setup<'_>| it.workload.inside_ns + it.workload.outside_ns < LEAST_WORK_NS;
    let has_siblings = |it: &Setup<'_>| {
        let core_of = |cpu: usize| it.machine.system().topology.place(cpu).core;
        BTreeSet::from_iter(it.cpus().into_iter().map(core_of)).len() < it.cpus().len()
    };
    let is_spread = |it: &&Outcome| it.ns_per_acquisition_high > 1.25 * it.ns_per_acquisition_low;
    let widest: Option<&Outcome> = outcomes
        .iter()
        .filter(is_spread)
        .max_by(|a, b| spread(a).total_cmp(&spread(b)));
    let doubts: [Option<String>; _] = [
        contended().any(is_nearly_empty).then(|| {
            format!(
                "contended times with under {LEAST_WORK_NS} ns of work for each acquisition: they can be off \
                 by a factor of two or more."
            )
        }),
        (contended().filter(|it| has_siblings(it)).map(|it| it.workload.threads).min()).map(|threads| {
            format!("times from {threads} threads on: some share a core, and each is simulated with half of its cache.")
        }),
        widest.map(|it| {
            format!(
                "any single run, real ones too: with its threads in different orders, {} at {} threads \
                 took {:.0} to {:.0} ns.",
                name(it.lock), it.threads, it.ns_per_acquisition_low, it.ns_per_acquisition_high
            )
        }),
        outcomes.iter().any(|it| it.starved_threads > 0).then(|| {
            "the p50 and p99 where threads starved: nearly all those waits are the lucky threads'.".to_owned()
        }),
        outcomes.iter().any(|it| it.threads > 1 && it.acquisitions < 2 * it.threads as u64).then(|| {
            "fairness and starved: with under two acquisitions for each thread, the run is too short to tell.".to_owned()
        }),
        (simulations.first().filter(|it| it.machine.name() == "generic")).map(|_| {
            "the times as those of any real machine: generic's figures are assumed. See --machine.".to_owned()
        }),
    ];
    let doubts = doubts.into_iter().flatten();
    doubts.map(|doubt| format!("Distrust {doubt}")).collect()
}

fn spread(outcome: &Outcome) -> f64 {
    (outcome.ns_per_acquisition_high - outcome.ns_per_acquisition_low) / outcome.ns_per_acquisition
}
