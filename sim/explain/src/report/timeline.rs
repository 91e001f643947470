//! A few hand-offs against time: a lane for each thread, and an arrow for each transfer.

use sim_model::time::Time;

use super::html::{colour, escape};
use crate::story::{Action, Step, Story};
use crate::telling::ns;

/// Threads that get no lane share one more.
const MOST_LANES: usize = 8;
const MOST_ARROWS: usize = 1000;

const LEFT: f64 = 52.0;
const WIDTH: f64 = 1080.0;
const TOP: f64 = 30.0;
const LANE: f64 = 42.0;

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Outside,
    Waiting,
    Holding,
}

impl Phase {
    const KEY: [(Self, &str); 2] = [
        (Self::Holding, "holds the lock"),
        (Self::Waiting, "waits for it"),
    ];

    fn fill(self) -> &'static str {
        match self {
            Self::Outside => "none",
            Self::Waiting => "#e4e9f0",
            Self::Holding => "#7f93ad",
        }
    }
}

struct Frame {
    start: Time,
    end: Time,
    /// The threads with lanes of their own, in order.
    lanes: Vec<usize>,
}

impl Frame {
    fn x(&self, time: Time) -> f64 {
        let elapsed: Time = time.clamp(self.start, self.end) - self.start;
        LEFT + WIDTH * elapsed as f64 / (self.end - self.start) as f64
    }

    /// The middle of the thread's lane.
    fn y(&self, thread: usize) -> f64 {
        let lane: usize = self
            .lanes
            .binary_search(&thread)
            .unwrap_or(self.lanes.len());
        TOP + LANE * (lane as f64 + 0.5)
    }

    fn lane(&self, thread: usize, name: &str) -> String {
        let y: f64 = self.y(thread);
        format!(
            r##"<text y="{}">{name}</text><path d="M{LEFT} {y}h{WIDTH}" stroke="#cfd6df"/>"##,
            y + 4.0
        )
    }

    fn phases(&self, story: &Story, thread: usize) -> String {
        let mut phase: Phase = match story.waiting.contains(&thread) {
            true => Phase::Waiting,
            false => Phase::Outside,
        };
        let change = |step: &Step| match step.action {
            _ if step.thread != thread => None,
            Action::Requesting => Some((step.time, Phase::Waiting)),
            Action::Acquired(_) => Some((step.time, Phase::Holding)),
            Action::Releasing(_) => Some((step.time, Phase::Outside)),
            _ => None,
        };
        let (mut svg, mut left): (String, f64) = (String::new(), LEFT);
        for (time, next) in story
            .steps
            .iter()
            .filter_map(change)
            .chain([(self.end, phase)])
        {
            let (y, width): (f64, f64) = (self.y(thread) - 9.0, (self.x(time) - left).max(2.0));
            if phase != Phase::Outside {
                svg += &format!(
                    r#"<rect x="{left:.1}" y="{y}" width="{width:.1}" height="18" fill="{}"/>"#,
                    phase.fill()
                );
            }
            (left, phase) = (self.x(time), next);
        }
        svg
    }

    /// From where the line leaves one cache to where it reaches the other.
    fn arrow(&self, step: &Step) -> Option<String> {
        let (visit, miss) = step.transfer()?;
        let supplier: usize = miss.supplier.filter(|_| miss.arrives <= self.end)?;
        let (x1, y1): (f64, f64) = (self.x(step.time), self.y(supplier));
        let (x2, y2): (f64, f64) = (self.x(miss.arrives), self.y(step.thread));
        let angle: f64 = (y2 - y1).atan2(x2 - x1).to_degrees();
        let title: String = escape(&format!(
            "t{}: {}, {}; from t{supplier} in {:.0} ns{}",
            step.thread,
            visit.word(),
            step.deed(),
            ns(miss.arrives - miss.issued),
            (visit.source).map_or_else(String::new, |source| format!("; {source}"))
        ));
        Some(format!(
            r#"<g fill="{0}"><title>{title}</title><path d="M{x1:.1} {y1}L{x2:.1} {y2}" stroke="{0}" stroke-width="1.6"/><path d="M1 0l-9 4v-8z" transform="translate({x2:.1} {y2}) rotate({angle:.0})"/></g>"#,
            colour(visit.label.role)
        ))
    }

    /// Marks at round times, down to `bottom`.
    fn axis(&self, bottom: f64) -> String {
        let length: Time = self.end - self.start;
        let steps = (0..18).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_u64.pow(power)));
        let step: Time = { steps }.find(|step| length / step < 10).unwrap_or(length);
        let mark = |time: Time| {
            format!(
                r##"<path d="M{0:.1} {TOP}V{bottom}" stroke="#eef1f5"/><text x="{0:.1}" y="{1}" text-anchor="middle">{2} ns</text>"##,
                self.x(self.start + time),
                bottom + 15.0,
                ns(time)
            )
        };
        (0..=length / step)
            .map(|count| mark(count * step))
            .collect()
    }
}

pub(super) fn svg(story: &Story, threads: usize) -> String {
    let [first, .., last] = &story.steps[..] else {
        return String::new();
    };
    let is_acquisition = |step: &&Step| matches!(step.action, Action::Acquired(_));
    let holders = story
        .steps
        .iter()
        .filter(is_acquisition)
        .map(|step| step.thread);
    let mut lanes: Vec<usize> = Vec::new();
    for thread in holders.chain(0..if threads <= MOST_LANES { threads } else { 0 }) {
        if lanes.len() < MOST_LANES && !lanes.contains(&thread) {
            lanes.push(thread);
        }
    }
    lanes.sort_unstable();
    let frame: Frame = Frame {
        start: first.time,
        end: last.time.max(first.time + 1),
        lanes,
    };
    let has_others: bool = frame.lanes.len() < threads;
    let bottom: f64 = TOP + LANE * (frame.lanes.len() + usize::from(has_others)) as f64;
    let mut body: String = frame.axis(bottom);
    for &thread in &frame.lanes {
        body += &frame.lane(thread, &format!("t{thread}"));
        body += &frame.phases(story, thread);
    }
    if has_others {
        body += &frame.lane(threads, "others");
    }
    body.extend(
        story
            .steps
            .iter()
            .filter_map(|step| frame.arrow(step))
            .take(MOST_ARROWS),
    );
    for (x, (phase, name)) in [52, 190].into_iter().zip(Phase::KEY) {
        body += &format!(
            r#"<rect x="{x}" y="6" width="22" height="12" fill="{}"/><text x="{}" y="16">{name}</text>"#,
            phase.fill(),
            x + 28
        );
    }
    format!(
        r#"<svg class="drawn" viewBox="0 0 1160 {}" role="img" aria-label="Timeline of hand-offs">{body}<text x="316" y="16">Each arrow is a line on its way from one cache to another. Point at it for the access.</text></svg>"#,
        bottom + 22.0
    )
}
