//! A lane for each thread, with bars that show what it did when.

use std::collections::BTreeMap;
use std::ops::Range;

use super::html::{escape, legend};

const LEFT: f64 = 150.0;
const WIDTH: f64 = 960.0;
/// The height of all lanes, while that leaves each a legible one.
const HEIGHT: usize = 640;
const THICKEST_BAR: f64 = 18.0;
const LINE_OF_TEXT: usize = 14;

/// A time is given as a share of the whole, from 0 to 1.
pub(crate) struct Timeline {
    names: Vec<String>,
    lane_height: usize,
    /// The bars of each activity and its colour, as the data of one SVG path.
    paths: BTreeMap<(&'static str, &'static str), String>,
}

impl Timeline {
    /// It has at least one lane.
    pub(crate) fn new(names: Vec<String>) -> Self {
        Self {
            lane_height: (HEIGHT / names.len()).clamp(2, 40),
            names,
            paths: BTreeMap::new(),
        }
    }

    /// The coordinates of a time in the middle of a lane.
    pub(crate) fn point(&self, lane: usize, time: f64) -> (f64, f64) {
        let y: f64 = 6.0 + self.lane_height as f64 * (lane as f64 + 0.5);
        (LEFT + WIDTH * time, y)
    }

    /// Even an instant gets a bar that can be seen.
    pub(crate) fn bar(
        &mut self,
        lane: usize,
        time: Range<f64>,
        activity: &'static str,
        colour: &'static str,
    ) {
        let (x, y): (f64, f64) = self.point(lane, time.start);
        let width: f64 = (WIDTH * (time.end - time.start)).max(2.0);
        *self.paths.entry((activity, colour)).or_default() += &format!("M{x:.0} {y}h{width:.0}");
    }

    /// `mark` words a time for the axis, and `overlay` is SVG that goes on top of the bars.
    pub(crate) fn html(&self, title: &str, mark: impl Fn(f64) -> String, overlay: &str) -> String {
        let text = |(x, y): (f64, f64), anchor: &str, text: &str| {
            let text: String = escape(text);
            format!(r#"<text x="{x}" y="{y}" dy="4" text-anchor="{anchor}">{text}</text>"#)
        };
        let mut body: String = String::new();
        let lanes_per_name: usize = LINE_OF_TEXT.div_ceil(self.lane_height);
        for (lane, name) in self.names.iter().enumerate().step_by(lanes_per_name) {
            body += &text((LEFT - 8.0, self.point(lane, 0.0).1), "end", name);
        }
        let bottom: f64 = (self.names.len() * self.lane_height + 20) as f64;
        for (quarter, anchor) in (0..).zip(["start", "middle", "middle", "middle", "end"]) {
            let time: f64 = f64::from(quarter) / 4.0;
            body += &text((LEFT + WIDTH * time, bottom), anchor, &mark(time));
        }
        let thickness: f64 = (0.85 * self.lane_height as f64).clamp(2.0, THICKEST_BAR);
        for ((activity, colour), path) in &self.paths {
            body += &format!(
                r#"<path stroke="{colour}" stroke-width="{thickness:.1}" shape-rendering="crispEdges" d="{path}"><title>{activity}</title></path>"#
            );
        }
        format!(
            r#"{}<div class="scroll timeline drawn"><svg viewBox="0 0 {} {}" role="img" aria-label="{title}">{body}{overlay}</svg></div>"#,
            legend(self.paths.keys().copied()),
            LEFT + WIDTH + 10.0,
            bottom + 10.0
        )
    }
}
