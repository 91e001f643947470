//! What each thread did when, as a picture and as a trace for Perfetto.

use std::fmt::Write;

use serde_json::{Value, json};
use sim_exec::record::Life;
use sim_model::Source;
use sim_model::time::Time;

use super::evidence::Evidence;
use super::path::samples;
use super::threads::name_of;
use super::usage::Doing;
use crate::report::html::escape;
use crate::telling::{duration, ns};

/// The picture has no more. The trace has all.
const MOST_LANES: usize = 320;
const COLUMNS: usize = 480;
const WIDTH: usize = 960;
const LEFT: usize = 150;

/// Samples in a row that are alike.
struct Span {
    first: usize,
    count: usize,
    doing: Doing,
    source: Option<Source>,
}

struct Lane {
    name: String,
    spans: Vec<Span>,
}

pub(super) struct Timeline {
    /// Each moment's time, and then the end's.
    times: Vec<Time>,
    lanes: Vec<Lane>,
}

/// From Paul Tol's palettes.
fn colour(doing: Doing) -> &'static str {
    match doing {
        Doing::Working => "#009988",
        Doing::Spinning => "#ddcc77",
        Doing::Line => "#ee7733",
        Doing::Lock => "#cc3311",
        Doing::Kernel => "#aa4499",
        Doing::Scheduling => "#332288",
        Doing::Slowed => "#999933",
        Doing::Preempted => "#33bbee",
        Doing::Waiting => "#dde3ea",
    }
}

impl Evidence<'_> {
    pub(super) fn timeline(&self) -> Timeline {
        let lane = |(thread, life): (usize, &Life)| {
            let mut spans: Vec<Span> = Vec::new();
            for (first, sample) in samples(life) {
                let (doing, source): (Doing, Option<Source>) =
                    (self.doing(sample), self.sources(sample.stack).0);
                match spans.last_mut() {
                    Some(last) if (last.doing, last.source) == (doing, source) => last.count += 1,
                    _ => spans.push(Span {
                        first,
                        count: 1,
                        doing,
                        source,
                    }),
                }
            }
            let name: String = name_of(self.profile, thread).replace("the main", "main");
            Lane { name, spans }
        };
        let lanes = self.profile.threads.iter().enumerate().map(lane);
        Timeline {
            lanes: lanes.filter(|it| !it.spans.is_empty()).collect(),
            times: [&self.profile.moments[..], &[self.time]].concat(),
        }
    }
}

impl Timeline {
    /// In Chrome's trace event format.
    pub(super) fn trace(&self) -> String {
        let micros = |moment: usize| ns(self.times[moment]) / 1e3;
        let mut events: Vec<Value> = Vec::new();
        for (lane, Lane { name, spans }) in (1..).zip(&self.lanes) {
            events.push(json!({ "ph": "M", "name": "thread_name", "pid": 1, "tid": lane, "args": { "name": name } }));
            events.extend(spans.iter().map(
                |&Span {
                     first,
                     count,
                     doing,
                     source,
                 }| {
                    json!({
                        "ph": "X",
                        "name": doing.name(),
                        "pid": 1,
                        "tid": lane,
                        "ts": micros(first).floor(),
                        "dur": (micros(first + count).floor() - micros(first).floor()).max(0.0),
                        "args": { "source": source.map(|it| it.to_string()).unwrap_or_default() },
                    })
                },
            ));
        }
        format!("{}\n", json!({ "version": 1, "traceEvents": events }))
    }

    pub(super) fn html(&self) -> String {
        let (Some(&end), [_, ..]) = (self.times.last(), &self.lanes[..]) else {
            return "<p>The run is too short for a timeline.</p>".to_owned();
        };
        let (moments, lanes): (usize, usize) =
            (self.times.len() - 1, self.lanes.len().min(MOST_LANES));
        let (columns, height): (usize, usize) = (moments.min(COLUMNS), (640 / lanes).clamp(2, 18));
        let (mut paths, mut labels): ([String; Doing::ALL.len()], String) = Default::default();
        for (lane, Lane { name, spans }) in self.lanes[..lanes].iter().enumerate() {
            let at = |column: usize| {
                let moment: usize = column * moments / columns;
                let span: Option<&Span> =
                    spans.get(spans.partition_point(|it| it.first + it.count <= moment));
                span.filter(|span| span.first <= moment)
                    .map(|span| span.doing)
            };
            let (row, mut column): (Vec<Option<Doing>>, usize) =
                ((0..columns).map(at).collect(), 0);
            for run in row.chunk_by(|a, b| a == b) {
                if let Some(doing) = run[0] {
                    _ = write!(paths[doing as usize], "M{column} {lane}h{}", run.len());
                }
                column += run.len();
            }
            if lane % 14_usize.div_ceil(height) == 0 {
                let y: usize = lane * height + height / 2 + 10;
                _ = write!(
                    labels,
                    "<text x=\"{}\" y=\"{y}\" text-anchor=\"end\">{}</text>",
                    LEFT - 8,
                    escape(name)
                );
            }
        }
        let bottom: usize = lanes * height + 24;
        for (quarter, anchor) in (0..).zip(["start", "middle", "middle", "middle", "end"]) {
            let (x, time): (usize, String) = (
                LEFT + quarter * WIDTH / 4,
                duration(end / 4 * quarter as Time),
            );
            _ = write!(
                labels,
                "<text x=\"{x}\" y=\"{bottom}\" text-anchor=\"{anchor}\">{time}</text>"
            );
        }
        let (mut legend, mut strokes): (String, String) = Default::default();
        for (doing, path) in Doing::ALL
            .into_iter()
            .zip(paths)
            .filter(|it| !it.1.is_empty())
        {
            let (colour, name): (&str, &str) = (colour(doing), doing.name());
            _ = write!(
                legend,
                "<span><i style=\"background:{colour}\"></i>{name}</span>"
            );
            _ = write!(
                strokes,
                "<path stroke=\"{colour}\" d=\"{path}\"><title>{name}</title></path>"
            );
        }
        let left_out: String = match self.lanes.len() - lanes {
            0 => String::new(),
            count => format!(
                "<p>{count} later threads are left out. <code>--timeline</code> writes them all.</p>"
            ),
        };
        format!(
            "<div class=\"legend\">{legend}</div><div class=\"scroll timeline drawn\">\
             <svg viewBox=\"0 0 {} {}\" role=\"img\" aria-label=\"What each thread did when\">{labels}\
             <g transform=\"translate({LEFT} {}) scale({} {height})\" stroke-width=\"{}\" shape-rendering=\"crispEdges\">\
             {strokes}</g></svg></div>{left_out}",
            LEFT + WIDTH,
            bottom + 6,
            height / 2 + 6,
            WIDTH as f64 / columns as f64,
            if height < 6 { 1.0 } else { 0.85 },
        )
    }
}
