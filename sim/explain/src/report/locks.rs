//! The page on a sweep of locks.

use std::collections::BTreeSet;

use lock_harness::catalogue::rust_name;
use lock_harness::plot::{Axis, Plot, Stroke};
use lock_harness::table::Table;
use lock_harness::verdict::plural;
use sim_seam::{Outcome, Setup};

use super::hand_offs::{self, colour};
use super::html::{escape, legend, paragraph, table};
use super::page::{Page, transfers};
use crate::{Explanation, Role};

/// Timelines are drawn from the largest run that has no more threads than this, if there is one.
const LEGIBLE_THREADS: usize = 4;

/// A sweep of locks over thread counts.
pub struct Report<'a> {
    /// That of the run with the most threads.
    pub setup: Setup<'a>,
    /// The workload, in words.
    pub workload: &'a str,
    /// Who won, and what to distrust.
    pub verdict: &'a [String],
    /// Each case in one order of its threads, with those of one lock together. Not empty.
    pub runs: &'a [Explanation],
    /// The same cases over several orders.
    pub outcomes: &'a [Outcome],
    pub results: Table,
}

impl Report<'_> {
    pub fn html(&self) -> String {
        let is_one_lock = |a: &Explanation, b: &Explanation| a.outcome().lock == b.outcome().lock;
        let locks: Vec<&[Explanation]> = self.runs.chunk_by(is_one_lock).collect();
        let mut page: Page = Page::default();
        page.section("scaling", "Scaling", &self.scaling());
        page.section("lines", "Breakdown by line", &bars(&locks));
        for runs in locks {
            let lock: &str = runs[0].outcome().lock;
            page.section(&format!("lock-{lock}"), rust_name(lock), &details(runs));
        }
        let (setup, cpus): (Setup<'_>, usize) = (self.setup, self.setup.cpus().len());
        page.finish("Locks", self.workload, setup.machine, setup.placement, cpus)
    }

    fn scaling(&self) -> String {
        let rates = |it: &Outcome| {
            let (slowest, fastest): (f64, f64) =
                (it.ns_per_acquisition_high, it.ns_per_acquisition_low);
            [slowest, it.ns_per_acquisition, fastest].map(|ns| 1000.0 / ns)
        };
        let counts = |it: &Outcome| [it.transfers_per_acquisition; 3];
        let rate: Axis<'_> = Axis::Log("million acquisitions a second");
        let count: Axis<'_> = Axis::Linear("transfers per acquisition");
        format!(
            "{}\n<div class=\"pair\">{}{}</div>\n<p>Each point is a mean over several orders of the threads, and \
             its bar runs from the slowest order to the fastest. The sections below show one order.</p>\n{}",
            String::from_iter(self.verdict.iter().map(|line| paragraph(line))),
            self.plot("Throughput", rate, rates),
            self.plot("Line transfers", count, counts),
            table(&self.results)
        )
    }

    /// `values` gives a point's least, mean and greatest.
    fn plot(&self, title: &str, y: Axis<'_>, values: fn(&Outcome) -> [f64; 3]) -> String {
        let mut plot: Plot<'_> = Plot::new(title, Axis::Log2("threads"), y);
        let mut outcomes: Vec<&Outcome> = self.outcomes.iter().collect();
        outcomes.sort_by_key(|it| it.threads);
        for outcome in outcomes {
            let [low, mean, high] = values(outcome).map(|y| (outcome.threads as f64, y));
            let name: &str = rust_name(outcome.lock);
            plot.add(name, "", Stroke::Solid, mean);
            plot.add(name, "", Stroke::Ranges, low);
            plot.add(name, "", Stroke::Ranges, high);
        }
        plot.svg()
    }
}

fn threads(run: &&Explanation) -> usize {
    run.outcome().threads
}

fn largest(runs: &[Explanation]) -> &Explanation {
    runs.iter().max_by_key(threads).expect("a lock has runs")
}

fn roles<'a>(runs: impl IntoIterator<Item = &'a Explanation>) -> String {
    let sites = runs.into_iter().flat_map(|run| &run.breakdown.sites);
    let roles: BTreeSet<Role> = sites.map(|it| it.0.label.role).collect();
    legend(roles.into_iter().map(|role| (role, colour(role))))
}

/// A bar for each lock, divided by line.
fn bars(locks: &[&[Explanation]]) -> String {
    let runs: Vec<&Explanation> = locks.iter().map(|runs| largest(runs)).collect();
    let bar = |run: &&Explanation| {
        let mut lines: Vec<(Role, u64)> = run.breakdown.by_line();
        lines.sort();
        let part = |(role, count): (Role, u64)| {
            let each: f64 = run.breakdown.per_acquisition(count).unwrap_or(0.0);
            let is_wide: bool = count * 20 >= run.breakdown.transfers();
            let label: Option<String> = is_wide.then(|| format!("{each:.1}"));
            format!(
                "<i style=\"flex:{count} 0 0;background:{}\" title=\"{role}: {each:.2}\">{}</i>",
                colour(role),
                label.unwrap_or_default()
            )
        };
        format!(
            "<b>{}</b><div>{}</div><span>{:.1}</span>",
            escape(rust_name(run.outcome().lock)),
            lines.into_iter().map(part).collect::<String>(),
            run.outcome().transfers_per_acquisition
        )
    };
    format!(
        "<p>Transfers per acquisition with {}, named as the thread that missed sees them. Each bar is that \
         lock's whole.</p>\n<div class=\"bars\">{}</div>\n{}",
        plural(threads(&runs[0]), "thread"),
        runs.iter().map(bar).collect::<String>(),
        roles(runs.iter().copied())
    )
}

/// One lock's transfers, and a few of its hand-offs.
fn details(runs: &[Explanation]) -> String {
    let contended = || runs.iter().filter(|run| threads(run) > 1);
    let legible = contended().filter(|run| threads(run) <= LEGIBLE_THREADS);
    let small: Option<&Explanation> = legible
        .max_by_key(threads)
        .or(contended().min_by_key(threads));
    let (large, small): (&Explanation, &Explanation) = (largest(runs), small.unwrap_or(&runs[0]));
    format!(
        include_str!("lock.html"),
        many = plural(threads(&large), "thread"),
        few = plural(threads(&small), "thread"),
        transfers = transfers(&large.breakdown, threads(&large)),
        timeline = hand_offs::html(&small.story, threads(&small)),
        legend = roles([small]),
        summary = escape(&small.story.summary()),
        steps = table(&small.story.table()),
    )
}
