//! The frame of a report, and the parts that those on locks and on programs both have.

use lock_harness::table::Table;
use lock_harness::verdict::plural;
use sim_machine::{Machine, Placement};

use super::heat_map::HeatMap;
use super::html::{escape, figure, paragraph, table};
use crate::Breakdown;

#[derive(Default)]
pub(crate) struct Page {
    links: String,
    sections: String,
}

impl Page {
    pub(crate) fn section(&mut self, id: &str, title: &str, body: &str) {
        let (id, title): (String, String) = (escape(id), escape(title));
        self.links += &format!("<a href=\"#{id}\">{title}</a>");
        self.sections += &format!("<section id=\"{id}\">\n<h2>{title}</h2>\n{body}\n</section>\n");
    }

    /// The whole document. It ends with the machine, of which the largest run has used so many `cpus`.
    pub(crate) fn finish(
        mut self,
        subject: &str,
        summary: &str,
        machine: &Machine,
        placement: Placement,
        cpus: usize,
    ) -> String {
        let body: String = format!(
            "<div class=\"split\">{}{}</div>",
            paragraph(&describe(machine, placement)),
            latencies(machine, &machine.first_cpus(placement, cpus))
        );
        self.section("machine", "Machine", &body);
        format!(
            include_str!("page.html"),
            style = include_str!("style.css"),
            version = env!("CARGO_PKG_VERSION"),
            title = escape(&format!("{subject} on {}", machine.name())),
            summary = escape(summary),
            links = self.links,
            sections = self.sections,
        )
    }
}

fn describe(machine: &Machine, placement: Placement) -> String {
    let mut text: String = machine.name().to_owned();
    if !machine.description.is_empty() {
        text += &format!(": {}", machine.description);
    }
    if machine.has_guessed_sockets {
        text += &format!(", with {} at a guess", plural(machine.sockets(), "socket"));
    }
    text += &format!(". {}.", placement.describe());
    if !machine.assumed.is_empty() {
        text += &format!(" Assumed, not measured: {}.", machine.assumed.join(", "));
    }
    text + " " + &machine.credit
}

fn latencies(machine: &Machine, cpus: &[usize]) -> String {
    let pairs = (0..cpus.len()).flat_map(|from| (0..cpus.len()).map(move |to| (from, to)));
    let cells = (pairs.filter(|(from, to)| from != to))
        .map(|(from, to)| ((from, to), machine.latency_ns(cpus[from], cpus[to])));
    let svg: String = HeatMap::of_means(cpus.len(), cells).svg("CPU", "ns");
    figure(&svg, "One-way latency between the CPUs in use.")
}

/// Where the transfers among so many `threads` went: by line, by thread and by field.
pub(crate) fn transfers(breakdown: &Breakdown, threads: usize) -> String {
    let (sentence, words): (String, Option<Table>) = breakdown.false_sharing();
    let traffic = (breakdown.traffic.iter()).map(|(&pair, &count)| (pair, count as f64));
    let heat_map: String = HeatMap::of_sums(threads, traffic).svg("thread", "transfers");
    format!(
        "<div class=\"split\">{}{}</div>\n<h3>By field, and the access that missed</h3>\n{}\n{}\n{}",
        table(&breakdown.lines_table()),
        figure(&heat_map, "All the transfers, from thread to thread."),
        table(&breakdown.sites_table()),
        paragraph(&sentence),
        words.as_ref().map_or_else(String::new, table),
    )
}
