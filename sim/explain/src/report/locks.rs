//! The page on a sweep of locks.

use lock_harness::plot::{Axis, Plot, Stroke};
use lock_harness::verdict::plural;
use sim_machine::{Machine, Placement};
use sim_seam::Outcome;

use super::heat_map::HeatMap;
use super::html::{colour, describe_machine, escape, figure, table};
use super::timeline;
use crate::{Explanation, Role};

/// Timelines are drawn from the largest run that has no more threads than this, if there is one.
const LEGIBLE_THREADS: usize = 4;

const ROLES: [Role; 6] = [
    Role::LockWord,
    Role::OwnNode,
    Role::PredecessorsNode,
    Role::SuccessorsNode,
    Role::ProtectedData,
    Role::Other,
];

/// A sweep of locks over thread counts.
pub struct Report<'a> {
    pub machine: &'a Machine,
    pub placement: Placement,
    /// The most that a run uses.
    pub cpus: usize,
    /// The workload, in words.
    pub workload: &'a str,
    /// Who won, and what to distrust.
    pub answer: &'a [String],
    /// Each case in one order of its threads. Not empty.
    pub runs: &'a [Explanation],
    /// The same cases over several orders.
    pub outcomes: &'a [Outcome],
    pub results: lock_harness::table::Table,
}

/// One lock's runs, by rising thread count.
struct Curve<'a>(Vec<&'a Explanation>);

impl Curve<'_> {
    fn largest(&self) -> &Explanation {
        self.0[self.0.len() - 1]
    }

    fn legible(&self) -> &Explanation {
        let threads = |run: &&&Explanation| run.outcome().threads;
        let contended = || self.0.iter().filter(|run| threads(run) > 1);
        let small = contended().rfind(|run| threads(run) <= LEGIBLE_THREADS);
        small.or(contended().next()).unwrap_or(&self.0[0])
    }

    fn name(&self) -> String {
        escape(self.largest().outcome().lock)
    }
}

impl Report<'_> {
    pub fn html(&self) -> String {
        let curves: Vec<Curve<'_>> = self.curves();
        let threads: usize = curves[0].largest().outcome().threads;
        let plot = |title: &str, y: Axis<'_>, value: fn(&Outcome) -> [f64; 3]| {
            let mut plot: Plot<'_> = Plot::new(title, Axis::Log2("threads"), y);
            for run in curves.iter().flat_map(|curve| &curve.0) {
                let outcome: &Outcome = self.over_orders(run);
                let [low, mean, high] = value(outcome).map(|y| (outcome.threads as f64, y));
                plot.add(outcome.lock, "", Stroke::Solid, mean);
                plot.add(outcome.lock, "", Stroke::Ranges, low);
                plot.add(outcome.lock, "", Stroke::Ranges, high);
            }
            plot.svg()
        };
        let link = |curve: &Curve<'_>| format!("<a href=\"#lock-{0}\">{0}</a>", curve.name());
        format!(
            include_str!("page.html"),
            style = include_str!("style.css"),
            version = env!("CARGO_PKG_VERSION"),
            machine = escape(self.machine.name()),
            description = escape(&describe_machine(self.machine, self.placement)),
            credit = escape(&self.machine.credit),
            workload = escape(self.workload),
            links = curves.iter().map(link).collect::<String>(),
            threads = plural(threads, "thread"),
            answer = self
                .answer
                .iter()
                .map(|line| format!("<li>{}</li>", escape(line)))
                .collect::<String>(),
            cards = cards(
                curves
                    .iter()
                    .map(|it| self.over_orders(it.largest()))
                    .collect()
            ),
            throughput = plot(
                "Throughput",
                Axis::Log("million acquisitions a second"),
                |run| [
                    run.ns_per_acquisition_high,
                    run.ns_per_acquisition,
                    run.ns_per_acquisition_low
                ]
                .map(|ns| 1000.0 / ns)
            ),
            transfers = plot(
                "Line transfers",
                Axis::Linear("transfers per acquisition"),
                |run| [run.transfers_per_acquisition; 3]
            ),
            legend = legend(),
            bars = bars(&curves),
            locks = curves.iter().map(section).collect::<String>(),
            latencies = self.latencies(threads.min(self.cpus)),
            results = table(&self.results),
        )
    }

    fn over_orders(&self, run: &Explanation) -> &Outcome {
        let index: Option<usize> = self.runs.iter().position(|it| std::ptr::eq(it, run));
        &self.outcomes[index.expect("it is one of the runs")]
    }

    fn curves(&self) -> Vec<Curve<'_>> {
        let mut curves: Vec<Curve<'_>> = Vec::new();
        for run in self.runs {
            let is_its =
                |curve: &&mut Curve<'_>| curve.largest().outcome().lock == run.outcome().lock;
            match curves.iter_mut().find(is_its) {
                Some(curve) => curve.0.push(run),
                None => curves.push(Curve(vec![run])),
            }
        }
        for curve in &mut curves {
            curve.0.sort_by_key(|run| run.outcome().threads);
        }
        curves
    }

    fn latencies(&self, threads: usize) -> String {
        let cpus: Vec<usize> = self.machine.first_cpus(self.placement, threads);
        let pairs = (0..threads).flat_map(|from| (0..threads).map(move |to| (from, to)));
        let cells = (pairs.filter(|(from, to)| from != to))
            .map(|(from, to)| ((from, to), self.machine.latency_ns(cpus[from], cpus[to])));
        let caption: &str = "One-way latency between the threads' CPUs.";
        figure(&HeatMap::of_means(threads, cells).svg("ns"), caption)
    }
}

/// Each lock at the largest thread count, the fastest first.
fn cards(mut outcomes: Vec<&Outcome>) -> String {
    outcomes.sort_by(|a, b| a.ns_per_acquisition.total_cmp(&b.ns_per_acquisition));
    let card = |outcome: &Outcome| {
        format!(
            "<a class=\"card\" href=\"#lock-{0}\"><b>{0}</b><big>{1:.0} ns</big>\
             {2:.1} transfers<br>fairness {3:.2}{4}</a>",
            escape(outcome.lock),
            outcome.ns_per_acquisition,
            outcome.transfers_per_acquisition,
            outcome.fairness,
            match outcome.starved_threads {
                0 => String::new(),
                count => format!("<br><b>{} starved</b>", plural(count, "thread")),
            }
        )
    };
    outcomes.into_iter().map(card).collect()
}

fn legend() -> String {
    let key = |role: Role| {
        format!(
            "<span><i style=\"background:{}\"></i>{role}</span>",
            colour(role)
        )
    };
    format!("<p class=\"legend\">{}</p>", ROLES.map(key).concat())
}

/// A bar for each lock, divided by line.
fn bars(curves: &[Curve<'_>]) -> String {
    let bar = |curve: &Curve<'_>| {
        let run: &Explanation = curve.largest();
        let mut lines: Vec<(Role, u64)> = run.breakdown.by_line();
        lines.sort();
        let part = |(role, count): (Role, u64)| {
            let each: f64 = run.breakdown.per_acquisition(count).unwrap_or(0.0);
            let is_wide: bool = count * 20 >= run.breakdown.transfers();
            format!(
                "<i style=\"flex:{count} 0 0;background:{}\" title=\"{role}: {each:.2}\">{}</i>",
                colour(role),
                if is_wide {
                    format!("{each:.1}")
                } else {
                    String::new()
                }
            )
        };
        format!(
            "<b>{}</b><div>{}</div><span>{:.1}</span>",
            curve.name(),
            lines.into_iter().map(part).collect::<String>(),
            run.outcome().transfers_per_acquisition
        )
    };
    curves.iter().map(bar).collect()
}

fn section(curve: &Curve<'_>) -> String {
    let (large, small): (&Explanation, &Explanation) = (curve.largest(), curve.legible());
    let [many, few]: [usize; 2] = [large, small].map(|run| run.outcome().threads);
    let (sentence, words) = large.breakdown.false_sharing();
    let caption: String = format!(
        "Transfers from cache to cache in {} acquisitions.",
        large.outcome().acquisitions
    );
    format!(
        include_str!("lock.html"),
        name = curve.name(),
        many = plural(many, "thread"),
        few = plural(few, "thread"),
        sites = table(&large.breakdown.sites_table()),
        false_sharing = escape(&sentence),
        words = words.as_ref().map_or_else(String::new, table),
        heat_map = figure(
            &HeatMap::of_traffic(many, &large.breakdown).svg("transfers"),
            &caption
        ),
        timeline = timeline::svg(&small.story, few),
        legend = legend(),
        summary = escape(&small.story.summary()),
        steps = table(&small.story.table()),
    )
}
