//! Mutation testing: weakens each ordering and fence in turn, and expects a model to fail.

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::child;
use crate::machine::Report;
use crate::models::Model;
use crate::reasons::Reasons;
use crate::sites::{Mutation, Site};

#[derive(clap::Args)]
pub struct Options {
    /// Only the mutants with this in their name, each with its failing trace
    #[arg(long, value_name = "PART")]
    mutants: Option<String>,
    /// Skip those that survivors.txt lists, each of which runs every model that reaches it to the end
    #[arg(long)]
    quick: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Caught,
    /// Or was skipped.
    Survived,
    /// No model runs that line.
    OutOfReach,
}

/// `models` come with their reports on the unchanged locks. Returns a Markdown table.
pub fn run(
    mut models: Vec<(&Model, &Report)>,
    has_all_models: bool,
    sites: &[Site],
    options: &Options,
    problems: &mut Vec<String>,
) -> Result<String, String> {
    let survivors: Reasons = Reasons::read("survivors.txt")?;
    models.sort_by_key(|(_, report)| report.executions);
    let mut mutants: Vec<(String, Mutation)> = Vec::new();
    for site in sites {
        mutants.extend(
            site.mutations()
                .map(|it| (format!("{} -> {}", site.name, it.to), it)),
        );
    }
    let part: Option<&str> = options.mutants.as_deref();
    mutants.retain(|(name, _)| part.is_none_or(|part| name.contains(part)));
    if mutants.is_empty() {
        return Err("no mutant has that in its name".to_owned());
    }

    let test = |(name, mutation): &(String, Mutation)| {
        let reaching = models
            .iter()
            .filter(|it| it.1.sites.contains(&mutation.key));
        let reaching: Vec<&Model> = reaching.map(|it| it.0).collect();
        let reason: Option<&str> = survivors.reason_for(name);
        let (outcome, verdict): (Outcome, String) = if reaching.is_empty() {
            (Outcome::OutOfReach, "out of reach".to_owned())
        } else if options.quick && reason.is_some() {
            (Outcome::Survived, "skipped".to_owned())
        } else if let Some(failure) = reaching.iter().find_map(|it| catch(it, name, mutation)) {
            let cause: Option<&str> = failure.lines().next().filter(|_| part.is_none());
            eprintln!("{name}\n    caught by {}", cause.unwrap_or(&failure));
            return Outcome::Caught;
        } else {
            (
                Outcome::Survived,
                format!("survived {} models", reaching.len()),
            )
        };
        eprintln!("{name}\n    {verdict}: {}", reason.unwrap_or("UNEXPLAINED"));
        outcome
    };
    let outcomes: Vec<Outcome> = mutants.par_iter().with_max_len(1).map(test).collect();

    let mut by_crate: BTreeMap<&str, Vec<Outcome>> = BTreeMap::new();
    let mut uncaught: Vec<&str> = Vec::new();
    for ((name, _), &outcome) in mutants.iter().zip(&outcomes) {
        let package: &str = name.split(['/', '\\']).next().unwrap_or_default();
        by_crate.entry(package).or_default().push(outcome);
        uncaught.extend((outcome != Outcome::Caught).then_some(name.as_str()));
    }
    if part.is_some() || has_all_models {
        problems.extend(survivors.unexplained(&uncaught, "not caught"));
    }
    if part.is_none() && has_all_models {
        problems.extend(survivors.stale(&uncaught));
    }
    let rows = by_crate
        .iter()
        .map(|(name, it)| row(&format!("`{name}`"), it));
    Ok(format!(
        "| Crate | Caught | {} | Out of the models' reach |\n|---|--:|--:|--:|\n{}{}",
        if options.quick {
            "Skipped or survived"
        } else {
            "Survived"
        },
        rows.collect::<String>(),
        row("All", &outcomes)
    ))
}

/// Only a failure of the lock counts: not loom giving up, nor a process killed from outside.
fn catch(model: &Model, mutant: &str, mutation: &Mutation) -> Option<String> {
    let failure: String = child::run(model, Some(mutation)).err()?;
    if failure.starts_with("loom gave up") || failure.starts_with("crash") {
        let cause: &str = failure.lines().next()?;
        eprintln!("{mutant}\n    no verdict from {}: {cause}", model.name());
        return None;
    }
    Some(format!("{}: {failure}", model.name()))
}

fn row(label: &str, outcomes: &[Outcome]) -> String {
    let [caught, survived, out_of_reach]: [usize; 3] =
        [Outcome::Caught, Outcome::Survived, Outcome::OutOfReach]
            .map(|wanted| outcomes.iter().filter(|&&it| it == wanted).count());
    let all: usize = outcomes.len();
    format!("| {label} | {caught} of {all} | {survived} | {out_of_reach} |\n")
}
