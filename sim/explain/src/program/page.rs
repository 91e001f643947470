//! A study as one page.

use std::fmt::Write;
use std::fs;

use lock_harness::plot::{Axis, Plot, Stroke};
use sim_machine::Machine;

use super::findings::{Finding, Location};
use super::places::Line;
use super::run::Run;
use super::study::Study;
use crate::report::html::{escape, paragraph, table};
use crate::report::page::{Page, transfers};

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
        let firsts: [Option<&Line>; 2] = [place.own.first(), place.dependencies.first()];
        for line in firsts.into_iter().flatten() {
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
        let (x, y): (Axis<'_>, Axis<'_>) = (Axis::Log2("CPUs"), Axis::Log2("speed-up"));
        let mut plot: Plot<'_> = Plot::new("Simulated speed-up", x, y);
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
        let (run, mut page): (&Run, Page) = (self.largest(), Page::default());
        let mut verdict: String = format!("<p class=\"verdict\">{}</p>", escape(&self.verdict()));
        for text in self.warnings() {
            verdict += &format!("<p class=\"warning\"><b>Warning.</b> {}</p>", escape(&text));
        }
        verdict.extend(comparison.map(|text| format!("<pre>{}</pre>", escape(text))));
        page.section("verdict", "Verdict", &verdict);

        let findings: String = match run.findings.is_empty() {
            true => paragraph("No cause takes a notable part of the critical path."),
            false => (1..).zip(&run.findings).map(finding).collect(),
        };
        page.section("findings", "Findings", &findings);
        if let Some((rows, conclusion)) = self.sweep() {
            let text: String = paragraph(&conclusion.unwrap_or_default()) + &table(&rows);
            let body: String = format!("{text}<div class=\"plot\">{}</div>", self.plot());
            page.section("scaling", "Scaling", &body);
        }
        page.section("timeline", "Timeline", &run.timeline.html());
        page.section("totals", "Totals", &table(&run.totals()));
        let lines: String = transfers(&run.breakdown, run.record.most_threads);
        page.section("lines", "What moved most", &lines);

        let (name, heading): (&str, String) =
            (&self.identity.command[0], self.heading().replace('`', ""));
        let (machine, cpus): (&Machine, usize) = (self.machine, run.usage.cpus);
        page.finish(name, &heading, machine, self.settings.placement, cpus)
    }
}
