//! A study as one page.

use std::fmt::Write;
use std::fs;

use lock_harness::plot::{Axis, Plot, Stroke};

use super::findings::{Finding, Location};
use super::places::Line;
use super::run::Run;
use super::study::Study;
use crate::Breakdown;
use crate::report::heat_map::HeatMap;
use crate::report::html::{describe_machine, escape, figure, table};

/// The lines shown on each side of one that is meant.
const CONTEXT: u32 = 2;

fn excerpt(line: &Line) -> Option<String> {
    let text: String = String::from_utf8_lossy(&fs::read(&line.path).ok()?).into_owned();
    let near = (1_u32..)
        .zip(text.lines())
        .filter(|it| it.0.abs_diff(line.number) <= CONTEXT);
    let mut html: String = format!("<pre><b>{}</b>\n", escape(&line.name));
    for (number, text) in near {
        let tag: &str = if number == line.number {
            "mark"
        } else {
            "span"
        };
        _ = writeln!(html, "<{tag}>{number:>5}  {}</{tag}>", escape(text));
    }
    Some(html + "</pre>")
}

fn finding((number, finding): (usize, &Finding)) -> String {
    let mut html: String = format!(
        "<article><h3>{number}. {}: {}</h3><p>{}</p>",
        finding.kind.title(),
        escape(&finding.subject),
        finding.cost()
    );
    let mut shown: Vec<&Line> = Vec::new();
    for Location { role, place } in &finding.places {
        _ = write!(
            html,
            "<p class=\"place\">{role} <code>{}</code></p>",
            escape(&place.to_string())
        );
        for line in place
            .own
            .first()
            .into_iter()
            .chain(place.dependencies.first())
        {
            if !shown.contains(&line) {
                html.extend(excerpt(line));
                shown.push(line);
            }
        }
    }
    html + &format!(
        "<p><b>The usual remedy.</b> {}</p></article>",
        escape(finding.kind.remedy())
    )
}

impl Study<'_> {
    fn plot(&self) -> String {
        let mut plot: Plot<'_> = Plot::new(
            "Simulated speed-up",
            Axis::Log2("CPUs"),
            Axis::Log2("speed-up"),
        );
        let least: f64 = self.runs[0].usage.cpus as f64;
        for (run, speed_up) in self.runs.iter().zip(self.speed_ups()) {
            let cpus: f64 = run.usage.cpus as f64;
            plot.add("the program", "", Stroke::Solid, (cpus, speed_up));
            plot.add("ideal", "", Stroke::Dashed, (cpus, cpus / least));
        }
        plot.svg()
    }

    /// `comparison` is the text of one with a baseline.
    pub fn html(&self, comparison: Option<&str>) -> String {
        let run: &Run = self.largest();
        let card = |(name, value): &(&str, String)| {
            format!("<div class=\"card\"><b>{name}</b><big>{value}</big></div>")
        };
        let warning =
            |text: String| format!("<p class=\"warning\"><b>Warning.</b> {}</p>", escape(&text));
        let sweep = |(rows, conclusion): (_, Option<String>)| {
            let conclusion: String = conclusion.unwrap_or_default();
            format!(
                "<section id=\"scaling\"><h2>Scaling</h2><p>{conclusion}</p>{}<div class=\"plot\">{}</div></section>",
                table(&rows),
                self.plot()
            )
        };
        format!(
            include_str!("page.html"),
            style = include_str!("../report/style.css"),
            version = env!("CARGO_PKG_VERSION"),
            name = escape(&self.identity.command[0]),
            machine = escape(self.machine.name()),
            heading = escape(&self.heading().replace('`', "")),
            verdict = escape(&self.verdict()),
            warnings = self.warnings().map(warning).collect::<String>(),
            comparison =
                comparison.map_or_else(String::new, |text| format!("<pre>{}</pre>", escape(text))),
            findings = match run.findings.is_empty() {
                true => "<p>No cause takes a notable part of the critical path.</p>".to_owned(),
                false => (1..).zip(&run.findings).map(finding).collect(),
            },
            sweep = self.sweep().map_or_else(String::new, sweep),
            timeline = run.timeline.html(),
            cards = run.figures().iter().map(card).collect::<String>(),
            transfers = transfers(&run.breakdown, run.record.most_threads),
            description = escape(&describe_machine(self.machine, self.settings.placement)),
            credit = escape(&self.machine.credit),
        )
    }
}

fn transfers(breakdown: &Breakdown, threads: usize) -> String {
    let (sentence, words) = breakdown.false_sharing();
    let heat_map: String = HeatMap::of_traffic(threads, breakdown).svg("transfers");
    format!(
        "<div class=\"split\">{}{}</div>\n<h3>By field, and the access that missed</h3>\n{}\n\
         <h3 id=\"false-sharing\">False sharing</h3>\n<p>{}</p>\n{}",
        table(&breakdown.lines_table()),
        figure(&heat_map, "Transfers from thread to thread."),
        table(&breakdown.sites_table()),
        escape(&sentence),
        words.as_ref().map_or_else(String::new, table),
    )
}
