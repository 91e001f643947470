//! What `exec` tells of a whole program: a summary, JSON and a page.

use lock_harness::output;
use lock_harness::table::Table;
use lock_harness::verdict::plural;
use serde_json::json;
use sim_exec::{Ending, Lookup, Outputs, Reporter, Summary};

use super::heat_map::HeatMap;
use super::html::{describe_machine, escape, figure, table};
use super::warnings::warnings;
use crate::Breakdown;
use crate::ledger::Ledger;
use crate::telling::{duration, ns};

impl Reporter for Ledger {
    fn new(lookup: Lookup) -> Self {
        let mut ledger: Self = Self::default();
        ledger.names.object_at = Some(lookup.object_at);
        ledger.sources_of = Some(lookup.sources_of);
        ledger
    }

    fn report(&mut self, summary: &Summary<'_>) -> Outputs {
        let breakdown: Breakdown = self.finish(None);
        let mut totals: Table = Table::new(["", "simulated"]);
        figures(summary)
            .into_iter()
            .for_each(|(name, value)| totals.push([name, &value]));
        let warn = |text: &String| format!("\nwarning: {text}\n");
        let warnings: String = warnings(summary).iter().map(warn).collect();
        Outputs {
            summary: format!(
                "{}\n\n{}\n{breakdown}{warnings}",
                heading(summary),
                totals.text()
            ),
            json: json(summary, &breakdown),
            html: html(
                summary,
                &breakdown,
                &HeatMap::of_traffic(summary.most_threads, &breakdown),
            ),
        }
    }
}

fn heading(summary: &Summary<'_>) -> String {
    format!(
        "Simulated `{}` on {} of machine {}, with seed {}. It ran {}{}.",
        summary.command.join(" ").replace(char::is_control, " "),
        plural(summary.settings.cpus, "CPU"),
        summary.machine.name(),
        summary.settings.seed,
        plural(summary.threads, "thread"),
        match summary.ending {
            Ending::Exit => "",
            Ending::Panic => ", until it panicked",
            Ending::Abort => ", until it aborted",
            Ending::TimeLimit => ", until the time limit",
            Ending::Interrupt => ", until it was interrupted",
            Ending::Deadlock => ", until none could go on",
            Ending::Unsupported => ", until the simulation failed",
        },
    )
}

fn figures(summary: &Summary<'_>) -> [(&'static str, String); 5] {
    [
        ("time", duration(summary.time)),
        ("transfers", summary.totals.transfers.to_string()),
        (
            "waiting for lines, all threads",
            duration(summary.counts.line_waits),
        ),
        ("sleeps", summary.counts.sleeps.to_string()),
        (
            "preemptions and yields",
            summary.counts.preemptions.to_string(),
        ),
    ]
}

fn json(summary: &Summary<'_>, breakdown: &Breakdown) -> String {
    let Summary {
        settings,
        totals,
        counts,
        ..
    } = summary;
    output::json(&json!({
        "configuration": {
            "command": summary.command,
            "machine": summary.machine.name(),
            "cpus": settings.cpus,
            "placement": settings.placement,
            "seed": settings.seed,
            "time_limit_ns": settings.time_limit.map(ns),
        },
        "results": [{
            "ending": summary.ending,
            "simulated_ns": ns(summary.time),
            "threads": summary.threads,
            "transfers": totals.transfers,
            "cross_socket_transfers": totals.cross_socket_transfers,
            "upgrades": totals.upgrades,
            "invalidations": totals.invalidations,
            "memory_fetches": totals.memory_fetches,
            "false_sharing_transfers": breakdown.false_transfers(),
            "line_wait_ns": ns(counts.line_waits),
            "sleeps": counts.sleeps,
            "preemptions": counts.preemptions,
            "ordered_accesses": summary.accesses,
            "cpu_ns": ns(summary.cpu_time),
            "unseen": {
                "c_calls": summary.unseen.c_calls,
                "real_waits": summary.unseen.real_waits,
                "real_threads": summary.unseen.real_threads,
                "early_threads": summary.unseen.early_threads,
            },
        }],
        "breakdown": breakdown.sites_json(),
        "false_sharing": breakdown.false_sharing_json(),
    }))
}

fn html(summary: &Summary<'_>, breakdown: &Breakdown, heat_map: &HeatMap) -> String {
    let card = |(name, value): (&str, String)| {
        format!("<div class=\"card\"><b>{name}</b><big>{value}</big></div>")
    };
    let (sentence, words): (String, Option<Table>) = breakdown.false_sharing();
    format!(
        include_str!("program.html"),
        style = include_str!("style.css"),
        version = env!("CARGO_PKG_VERSION"),
        name = escape(&summary.command[0]),
        machine = escape(summary.machine.name()),
        heading = escape(&heading(summary).replace('`', "")),
        warnings = (warnings(summary).iter())
            .map(|text| format!("<p><b>Warning.</b> {}</p>", escape(text)))
            .collect::<String>(),
        cards = figures(summary).map(card).concat(),
        lines = table(&breakdown.lines_table()),
        heat_map = figure(
            &heat_map.svg("transfers"),
            "Transfers from thread to thread."
        ),
        sites = table(&breakdown.sites_table()),
        false_sharing = escape(&sentence),
        words = words.as_ref().map_or_else(String::new, table),
        description = escape(&describe_machine(
            summary.machine,
            summary.settings.placement
        )),
        credit = escape(&summary.machine.credit),
    )
}
