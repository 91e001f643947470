//! Runs the models, and checks that they reach what they should.

use std::collections::HashSet;
use std::sync::atomic::Ordering;

use crate::child::{self, Report};
use crate::models::Model;
use crate::reasons::Reasons;
use crate::sites::{Call, Site};

/// Returns a report for each model, or what went wrong.
pub fn run_models(models: &[Model], sites: &[Site], deeper: u32) -> Result<Vec<Report>, String> {
    let results: Vec<Result<Report, String>> = child::in_parallel(models, |model| {
        let result: Result<Report, String> = judge(model, sites, deeper);
        let verdict: String = match (&result, model.fails_with) {
            (Err(_), _) => "FAILED".to_owned(),
            (Ok(_), Some(cause)) => format!("ok, finds its {cause}"),
            (Ok(report), None) => format!(
                "ok, {} executions, bound {}",
                report.executions,
                model.settings.bound + deeper
            ),
        };
        eprintln!("{:<44}{verdict}", model.name);
        result.map_err(|problem| format!("{}: {problem}", model.name))
    });
    all_clear(
        results
            .iter()
            .filter_map(|result| result.as_ref().err().cloned())
            .collect(),
    )?;
    Ok(results.into_iter().flatten().collect())
}

pub fn all_clear(problems: Vec<String>) -> Result<(), String> {
    match problems.is_empty() {
        true => Ok(()),
        false => Err(problems.join("\n")),
    }
}

fn judge(model: &Model, sites: &[Site], deeper: u32) -> Result<Report, String> {
    let report: Report = match (child::run(model, deeper, None), model.fails_with) {
        (Ok(report), None) => report,
        (Ok(_), Some(cause)) => return Err(format!("the checker missed its {cause}")),
        (Err(failure), Some(cause)) if failure.cause().starts_with(cause) => Report::default(),
        (Err(failure), _) => return Err(failure.0),
    };
    let is_reached = |goal: &str| {
        report.notes.contains(goal)
            || sites
                .iter()
                .any(|site| site.function == goal && report.reaches(site))
    };
    match model.goals.iter().find(|goal| !is_reached(goal)) {
        Some(goal) => Err(format!("no execution reaches `{goal}`")),
        None => Ok(report),
    }
}

impl Report {
    pub fn reaches(&self, site: &Site) -> bool {
        self.calls.contains(&(site.call.clone(), site.ordering))
    }
}

/// Holds the source scan and the models to each other. Returns how many sites are reached.
pub fn coverage(
    sites: &[Site],
    reports: &[Report],
    problems: &mut Vec<String>,
) -> Result<usize, String> {
    let unreached: Vec<&str> = sites
        .iter()
        .filter(|site| !reports.iter().any(|report| report.reaches(site)))
        .map(|site| site.name.as_str())
        .collect();
    let reasons: Reasons = Reasons::read("unreached.txt")?;
    problems.extend(reasons.unexplained(&unreached, "no model reaches this"));
    problems.extend(reasons.stale(&unreached));
    let calls: HashSet<&(Call, Ordering)> = reports.iter().flat_map(|r| &r.calls).collect();
    for (call, ordering) in calls {
        let is_scanned = |site: &Site| site.call == *call && site.ordering == *ordering;
        if *ordering != Ordering::Relaxed && call.is_in_a_lock() && !sites.iter().any(is_scanned) {
            problems.push(format!("the source scan missed {ordering:?} at {call}"));
        }
    }
    Ok(sites.len() - unreached.len())
}
