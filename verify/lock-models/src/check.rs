//! Runs the models, and checks that they reach what they should.

use std::collections::BTreeSet;

use rayon::prelude::*;

use crate::child;
use crate::machine::Report;
use crate::models::Model;
use crate::reasons::Reasons;
use crate::sites::Site;

/// Returns a report for each model, or what went wrong.
pub fn run_models(models: &[Model], sites: &[Site]) -> Result<Vec<Report>, String> {
    let run = |model: &Model| {
        let (name, bound): (String, u32) = (model.name(), model.settings.bound);
        let result: Result<Report, String> = judge(model, sites);
        let verdict: String = match (&result, model.fails_with) {
            (Err(_), _) => "FAILED".to_owned(),
            (Ok(_), Some(cause)) => format!("ok, finds its {cause}"),
            (Ok(report), None) => format!("ok, {} executions, bound {bound}", report.executions),
        };
        eprintln!("{name:<56}{verdict}");
        result.map_err(|problem| format!("{name}: {problem}"))
    };
    let results: Vec<Result<Report, String>> = models.par_iter().with_max_len(1).map(run).collect();
    all_clear(Vec::from_iter(
        results.iter().filter_map(|it| it.as_ref().err().cloned()),
    ))?;
    results.into_iter().collect()
}

pub fn all_clear(problems: Vec<String>) -> Result<(), String> {
    match problems.is_empty() {
        true => Ok(()),
        false => Err(problems.join("\n")),
    }
}

fn judge(model: &Model, sites: &[Site]) -> Result<Report, String> {
    let report: Report = match (child::run(model, None), model.fails_with) {
        (Ok(report), None) => report,
        (Ok(_), Some(cause)) => return Err(format!("the checker missed its {cause}")),
        (Err(failure), Some(cause)) if failure.starts_with(cause) => Report::default(),
        (Err(failure), _) => return Err(failure),
    };
    let is_reached = |goal: &str| {
        let enters = |site: &Site| site.function == goal && report.sites.contains(&site.key);
        report.notes.contains(goal) || sites.iter().any(enters)
    };
    match model.goals.iter().find(|goal| !is_reached(goal)) {
        Some(goal) => Err(format!("no execution reaches `{goal}`")),
        None => Ok(report),
    }
}

/// Holds the source scan and the models to each other. Returns how many sites are reached.
pub fn coverage(
    sites: &[Site],
    reports: &[Report],
    problems: &mut Vec<String>,
) -> Result<usize, String> {
    let reached: BTreeSet<&String> = reports.iter().flat_map(|it| &it.sites).collect();
    let unreached = sites.iter().filter(|site| !reached.contains(&site.key));
    let unreached: Vec<&str> = unreached.map(|site| site.name.as_str()).collect();
    let reasons: Reasons = Reasons::read("unreached.txt")?;
    problems.extend(reasons.unexplained(&unreached, "no model reaches this"));
    problems.extend(reasons.stale(&unreached));
    for key in reached {
        let is_exempt: bool = key.ends_with("Relaxed") || key.starts_with("verify");
        if !is_exempt && sites.iter().all(|site| site.key != *key) {
            problems.push(format!("the source scan missed {key}"));
        }
    }
    Ok(sites.len() - unreached.len())
}
