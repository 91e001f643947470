//! What each thread did when, as a picture and as a trace for Perfetto.

use std::ops::Range;

use serde_json::{Value, json};
use sim_exec::record::Life;
use sim_model::Source;
use sim_model::time::Time;

use super::evidence::Evidence;
use super::path::samples;
use super::threads::name_of;
use super::usage::Activity;
use crate::report::timeline::Timeline as Picture;
use crate::telling::{duration, ns};

/// The picture has no more. The trace has all.
const MOST_LANES: usize = 320;
const COLUMNS: usize = 480;

/// Samples in a row that are alike.
struct Span {
    first: usize,
    count: usize,
    activity: Activity,
    source: Option<Source>,
}

struct Lane {
    name: String,
    spans: Vec<Span>,
}

impl Lane {
    fn activity_at(&self, moment: usize) -> Option<Activity> {
        let index: usize = (self.spans).partition_point(|it| it.first + it.count <= moment);
        let span: &Span = self.spans.get(index)?;
        (span.first <= moment).then_some(span.activity)
    }
}

pub(super) struct Timeline {
    /// Each moment's time, and then the end's.
    times: Vec<Time>,
    lanes: Vec<Lane>,
}

/// From Paul Tol's palettes.
fn colour(activity: Activity) -> &'static str {
    match activity {
        Activity::Working => "#009988",
        Activity::Spinning => "#ddcc77",
        Activity::Line => "#ee7733",
        Activity::Lock => "#cc3311",
        Activity::Kernel => "#aa4499",
        Activity::Scheduling => "#332288",
        Activity::Slowed => "#999933",
        Activity::Preempted => "#33bbee",
        Activity::Waiting => "#dde3ea",
    }
}

impl Evidence<'_> {
    pub(super) fn timeline(&self) -> Timeline {
        let lane = |(thread, life): (usize, &Life)| {
            let mut spans: Vec<Span> = Vec::new();
            for (first, sample) in samples(life) {
                let (activity, source): (Activity, Option<Source>) =
                    (self.activity(sample), self.sources(sample.stack).0);
                match spans.last_mut() {
                    Some(last) if (last.activity, last.source) == (activity, source) => {
                        last.count += 1
                    }
                    _ => spans.push(Span {
                        first,
                        count: 1,
                        activity,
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
        let micros = |moment: usize| (ns(self.times[moment]) / 1e3).floor();
        let mut events: Vec<Value> = Vec::new();
        for (lane, Lane { name, spans }) in (1..).zip(&self.lanes) {
            events.push(json!({ "ph": "M", "name": "thread_name", "pid": 1, "tid": lane, "args": { "name": name } }));
            for span in spans {
                let (start, end): (f64, f64) =
                    (micros(span.first), micros(span.first + span.count));
                events.push(json!({
                    "ph": "X",
                    "name": span.activity.name(),
                    "pid": 1,
                    "tid": lane,
                    "ts": start,
                    "dur": (end - start).max(0.0),
                    "args": { "source": span.source.map(|it| it.to_string()).unwrap_or_default() },
                }));
            }
        }
        format!("{}\n", json!({ "version": 1, "traceEvents": events }))
    }

    pub(super) fn html(&self) -> String {
        let (Some(&end), [_, ..]) = (self.times.last(), &self.lanes[..]) else {
            return "<p>The run is too short for a timeline.</p>".to_owned();
        };
        let (moments, lanes): (usize, usize) =
            (self.times.len() - 1, self.lanes.len().min(MOST_LANES));
        let (columns, shown): (usize, &[Lane]) = (moments.min(COLUMNS), &self.lanes[..lanes]);
        let mut picture: Picture = Picture::new(shown.iter().map(|it| it.name.clone()).collect());
        let share = |column: usize| column as f64 / columns as f64;
        for (index, lane) in shown.iter().enumerate() {
            let at = |column: usize| lane.activity_at(column * moments / columns);
            let row: Vec<Option<Activity>> = (0..columns).map(at).collect();
            let mut column: usize = 0;
            for run in row.chunk_by(|a, b| a == b) {
                if let Some(activity) = run[0] {
                    let time: Range<f64> = share(column)..share(column + run.len());
                    picture.bar(index, time, activity.name(), colour(activity));
                }
                column += run.len();
            }
        }
        let mark = |share: f64| duration((share * end as f64) as Time);
        let mut html: String = picture.html("What each thread did when", mark, "");
        if let count @ 1.. = self.lanes.len() - lanes {
            html += &format!(
                "<p>{count} later threads are left out. <code>--timeline</code> writes them all.</p>"
            );
        }
        html
    }
}
