//! A few hand-offs on a timeline, with an arrow for each transfer.

use sim_model::time::Time;

use super::html::escape;
use super::timeline::Timeline;
use crate::Role;
use crate::story::{Action, Step, Story};
use crate::telling::ns;

/// Threads that get no lane share one more.
const MOST_LANES: usize = 8;
const MOST_ARROWS: usize = 1000;

/// What a thread does, and the colour of its bar.
type Phase = (&'static str, &'static str);

const WAITING: Phase = ("waits for the lock", "#e4e9f0");
const HOLDING: Phase = ("holds the lock", "#7f93ad");

/// From Paul Tol's palettes, as in the plots.
pub(super) fn colour(role: Role) -> &'static str {
    match role {
        Role::LockWord => "#cc3311",
        Role::OwnNode => "#0077bb",
        Role::PredecessorsNode => "#009988",
        Role::SuccessorsNode => "#aa4499",
        Role::ProtectedData => "#dd7711",
        Role::Other | Role::Address(_) | Role::Object(_) => "#777777",
    }
}

struct Picture {
    start: Time,
    end: Time,
    /// The threads with lanes of their own, in order.
    threads: Vec<usize>,
    timeline: Timeline,
}

impl Picture {
    fn share(&self, time: Time) -> f64 {
        (time - self.start) as f64 / (self.end - self.start) as f64
    }

    fn point(&self, thread: usize, time: Time) -> (f64, f64) {
        let lane: Result<usize, usize> = self.threads.binary_search(&thread);
        (self.timeline).point(lane.unwrap_or(self.threads.len()), self.share(time))
    }

    fn add_bars(&mut self, story: &Story, lane: usize) {
        let thread: usize = self.threads[lane];
        let change = |step: &Step| match step.action {
            _ if step.thread != thread => None,
            Action::Requesting => Some((step.time, Some(WAITING))),
            Action::Acquired(_) => Some((step.time, Some(HOLDING))),
            Action::Releasing(_) => Some((step.time, None)),
            _ => None,
        };
        let mut phase: Option<Phase> = story.waiting.contains(&thread).then_some(WAITING);
        let mut since: f64 = 0.0;
        for (time, next) in (story.steps.iter().filter_map(change)).chain([(self.end, None)]) {
            let now: f64 = self.share(time);
            if let Some((activity, colour)) = phase {
                self.timeline.bar(lane, since..now, activity, colour);
            }
            (since, phase) = (now, next);
        }
    }

    /// From where the line leaves one cache to where it reaches the other.
    fn arrow(&self, step: &Step) -> Option<String> {
        let (visit, miss) = step.transfer()?;
        let supplier: usize = miss.supplier.filter(|_| miss.arrives <= self.end)?;
        let (x1, y1): (f64, f64) = self.point(supplier, step.time);
        let (x2, y2): (f64, f64) = self.point(step.thread, miss.arrives.max(step.time));
        let angle: f64 = (y2 - y1).atan2(x2 - x1).to_degrees();
        let title: String = escape(&format!(
            "t{}: {}, {}; from t{supplier} in {:.0} ns{}",
            step.thread,
            visit.word(),
            step.description(),
            ns(miss.arrives - miss.issued),
            (visit.source).map_or_else(String::new, |source| format!("; {source}"))
        ));
        Some(format!(
            r#"<g fill="{0}"><title>{title}</title><path d="M{x1:.1} {y1}L{x2:.1} {y2}" stroke="{0}" stroke-width="1.6"/><path d="M1 0l-9 4v-8z" transform="translate({x2:.1} {y2}) rotate({angle:.0})"/></g>"#,
            colour(visit.label.role)
        ))
    }
}

pub(super) fn html(story: &Story, thread_count: usize) -> String {
    let [first, .., last] = &story.steps[..] else {
        return String::new();
    };
    let is_acquisition = |step: &&Step| matches!(step.action, Action::Acquired(_));
    let holders = story.steps.iter().filter(is_acquisition);
    let all = (0..thread_count).filter(|_| thread_count <= MOST_LANES);
    let mut threads: Vec<usize> = Vec::new();
    for thread in holders.map(|step| step.thread).chain(all) {
        if threads.len() < MOST_LANES && !threads.contains(&thread) {
            threads.push(thread);
        }
    }
    threads.sort_unstable();
    let mut names: Vec<String> = threads.iter().map(|it| format!("t{it}")).collect();
    names.extend((threads.len() < thread_count).then(|| "others".to_owned()));
    let mut picture: Picture = Picture {
        start: first.time,
        end: last.time.max(first.time + 1),
        threads,
        timeline: Timeline::new(names),
    };
    (0..picture.threads.len()).for_each(|lane| picture.add_bars(story, lane));
    let arrows = story.steps.iter().filter_map(|step| picture.arrow(step));
    let arrows: String = arrows.take(MOST_ARROWS).collect();
    let mark = |share: f64| format!("{:.0} ns", share * ns(last.time - first.time));
    (picture.timeline).html("Timeline of hand-offs", mark, &arrows)
}
