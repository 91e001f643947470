//! Weakens each ordering and fence in turn, and expects a model to fail.

use std::collections::BTreeMap;

use crate::child::{self, Failure, Report};
use crate::models::Model;
use crate::reasons::Reasons;
use crate::sites::{Site, Weakening};

struct Bug<'a> {
    name: String,
    weakening: Weakening,
    site: &'a Site,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Caught,
    Survived,
    /// No model runs that line, so the bug cannot be planted.
    OutOfReach,
    Skipped,
}

/// Which bugs to plant, and how hard to look for them.
pub struct Options<'a> {
    pub only: Option<&'a str>,
    pub has_all_models: bool,
    /// Skips the known survivors, each of which runs every model that reaches it to the end.
    pub quick: bool,
    pub deeper: u32,
}

/// `reports` are those of the unharmed `models`. Returns a Markdown table.
pub fn run(
    models: &[Model],
    reports: &[Report],
    sites: &[Site],
    options: &Options<'_>,
    problems: &mut Vec<String>,
) -> Result<String, String> {
    let survivors: Reasons = Reasons::read("survivors.txt")?;
    let mut cheapest_first: Vec<(&Model, &Report)> = models.iter().zip(reports).collect();
    cheapest_first.sort_by_key(|(_, report)| report.executions);
    let mut bugs: Vec<Bug<'_>> = Vec::new();
    for site in sites {
        let bug = |(name, weakening): (String, Weakening)| Bug {
            name,
            weakening,
            site,
        };
        bugs.extend(site.weakenings().into_iter().map(bug));
    }
    bugs.retain(|bug| options.only.is_none_or(|part| bug.name.contains(part)));
    if bugs.is_empty() {
        return Err("no planted bug has that in its name".to_owned());
    }

    let fates: Vec<Fate> = child::in_parallel(&bugs, |bug| {
        let reaching = cheapest_first
            .iter()
            .filter(|(_, report)| report.reaches(bug.site));
        let hunters: Vec<&Model> = reaching.map(|&(model, _)| model).collect();
        let reason: Option<&str> = survivors.reason_for(&bug.name);
        let (fate, verdict): (Fate, String) = if hunters.is_empty() {
            (Fate::OutOfReach, "out of reach".to_owned())
        } else if options.quick && reason.is_some() {
            (Fate::Skipped, "skipped".to_owned())
        } else if let Some((model, failure)) = hunt(bug, &hunters, options.deeper) {
            eprintln!(
                "{}\n    caught by {}: {}",
                bug.name,
                model.name,
                failure.cause()
            );
            if options.only.is_some() {
                eprintln!("{}", failure.0);
            }
            return Fate::Caught;
        } else {
            (Fate::Survived, format!("survived {} models", hunters.len()))
        };
        eprintln!(
            "{}\n    {verdict}: {}",
            bug.name,
            reason.unwrap_or("UNEXPLAINED")
        );
        fate
    });

    if options.only.is_some() || options.has_all_models {
        let uncaught = bugs
            .iter()
            .zip(&fates)
            .filter(|&(_, &fate)| fate != Fate::Caught);
        let names: Vec<&str> = uncaught.map(|(bug, _)| bug.name.as_str()).collect();
        problems.extend(survivors.unexplained(&names, "not caught"));
        if options.only.is_none() {
            problems.extend(survivors.stale(&names));
        }
    }
    Ok(table(&bugs, &fates))
}

/// Only a failure of the lock counts: not loom giving up, nor a process killed from outside.
fn hunt<'a>(bug: &Bug<'_>, models: &[&'a Model], deeper: u32) -> Option<(&'a Model, Failure)> {
    models.iter().find_map(|&model| {
        let failure: Failure = child::run(model, deeper, Some(&bug.weakening)).err()?;
        let is_verdict: bool = !["loom gave up", "crash"]
            .iter()
            .any(|excuse| failure.cause().starts_with(excuse));
        if !is_verdict {
            eprintln!(
                "{}\n    no verdict from {}: {}",
                bug.name,
                model.name,
                failure.cause()
            );
        }
        is_verdict.then_some((model, failure))
    })
}

fn table(bugs: &[Bug<'_>], fates: &[Fate]) -> String {
    let mut by_crate: BTreeMap<&str, Vec<Fate>> = BTreeMap::new();
    for (bug, &fate) in bugs.iter().zip(fates) {
        let package: &str = bug.name.split(['/', '\\']).next().unwrap_or_default();
        by_crate.entry(package).or_default().push(fate);
    }
    let has_skipped: bool = fates.contains(&Fate::Skipped);
    let (title, uncaught): (&str, Fate) = match has_skipped {
        true => ("Skipped", Fate::Skipped),
        false => ("Survived", Fate::Survived),
    };
    let row = |label: &str, fates: &[Fate]| {
        let [caught, uncaught, out_of_reach]: [usize; 3] =
            [Fate::Caught, uncaught, Fate::OutOfReach]
                .map(|wanted| fates.iter().filter(|&&fate| fate == wanted).count());
        format!(
            "| {label} | {caught} of {} | {uncaught} | {out_of_reach} |\n",
            fates.len()
        )
    };
    let rows: String = by_crate
        .iter()
        .map(|(name, fates)| row(&format!("`{name}`"), fates))
        .collect();
    format!(
        "| Crate | Caught | {title} | Out of the models' reach |\n|---|--:|--:|--:|\n{rows}{}",
        row("All", fates)
    )
}
