//! Line and scatter plots as SVG.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::element::DashedPathElement;
use plotters::prelude::*;

const SIZE: (u32, u32) = (760, 420);
const FONT: &str = "sans-serif";
const INK: RGBColor = RGBColor(0x33, 0x33, 0x33);

/// Paul Tol's palettes, which readers with colour blindness can tell apart.
const COLOURS: [u32; 12] = [
    0x0077BB, 0xEE7733, 0x009988, 0xCC3311, 0xAA4499, 0x33BBEE, 0x999933, 0x332288, 0xEE3377,
    0x117733, 0x882255, 0x777777,
];

/// The palette's colour for lines of reference.
const GREY: usize = COLOURS.len() - 1;

/// How a series is drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stroke {
    /// A solid line through filled dots.
    Solid,
    /// A dashed line.
    Dashed,
    /// Dots alone.
    Dots,
    /// A bar between each pair of points, with no entry in the legend.
    Ranges,
}

/// Points that belong together. Those that an axis cannot show are left out.
struct Series {
    /// Its entry in the legend.
    name: String,
    /// An index into the palette.
    colour: usize,
    stroke: Stroke,
    /// In the order in which a line joins them.
    points: Vec<(f64, f64)>,
}

/// An axis, with its label.
#[derive(Clone, Copy, Debug)]
pub enum Axis<'a> {
    /// From zero.
    Linear(&'a str),
    /// Logarithmic, marked at round decimal numbers.
    Log(&'a str),
    /// Logarithmic, marked at powers of two.
    Log2(&'a str),
}

/// A plot with its legend on the right.
pub struct Plot<'a> {
    title: &'a str,
    x: Axis<'a>,
    y: Axis<'a>,
    subjects: Vec<String>,
    series: Vec<Series>,
}

impl<'a> Plot<'a> {
    /// One with no points.
    pub fn new(title: &'a str, x: Axis<'a>, y: Axis<'a>) -> Self {
        Self {
            title,
            x,
            y,
            subjects: Vec::new(),
            series: Vec::new(),
        }
    }

    /// Adds a point to the series of a `subject` and `stroke`. Each subject has a colour, and the
    /// legend puts `note` after it.
    pub fn add(&mut self, subject: &str, note: &str, stroke: Stroke, point: (f64, f64)) {
        let known: Option<usize> = self.subjects.iter().position(|it| it == subject);
        let colour: usize = known.unwrap_or(self.subjects.len());
        self.subjects
            .extend(known.is_none().then(|| subject.to_owned()));
        let is_its = |it: &&mut Series| (it.colour, it.stroke) == (colour, stroke);
        match self.series.iter_mut().find(is_its) {
            Some(series) => series.points.push(point),
            None => self.series.push(Series {
                name: format!("{subject}{note}"),
                colour,
                stroke,
                points: vec![point],
            }),
        }
    }

    /// Cells as dots around the line on which both their figures are equal, with a colour for each name.
    pub fn scatter<'n>(mut self, cells: impl Iterator<Item = (&'n str, (f64, f64))>) -> String {
        let mut ends: [f64; 2] = [f64::MAX, 0.0];
        for (name, (x, y)) in cells {
            ends = [ends[0].min(x), ends[1].max(x)];
            self.add(name, "", Stroke::Dots, (x, y));
        }
        self.series.push(Series {
            name: "equal".to_owned(),
            colour: GREY,
            stroke: Stroke::Dashed,
            points: ends.map(|end| (end, end)).into(),
        });
        self.svg()
    }

    /// A self-contained `<svg>` element. Names and labels are escaped.
    pub fn svg(&self) -> String {
        let mut svg: String = String::new();
        self.draw(&SVGBackend::with_string(&mut svg, SIZE).into_drawing_area())
            .expect("drawing into a string succeeds");
        svg
    }

    fn draw(
        &self,
        area: &DrawingArea<SVGBackend<'_>, Shift>,
    ) -> Result<(), DrawingAreaErrorKind<std::io::Error>> {
        let shown = |series: &Series| -> Vec<(f64, f64)> {
            let fits = |&(x, y): &(f64, f64)| self.x.can_show(x) && self.y.can_show(y);
            series.points.iter().copied().filter(fits).collect()
        };
        let (xs, ys): (Vec<f64>, Vec<f64>) = self.series.iter().flat_map(shown).unzip();
        let longest: Option<usize> = self
            .series
            .iter()
            .map(|series| series.name.chars().count())
            .max();
        let legend_width: u32 = 50 + 7 * longest.unwrap_or(0).min(36) as u32;

        area.fill(&WHITE)?;
        let area = area.titled(self.title, (FONT, 20).into_font().color(&INK))?;
        let (left, legend) = area.split_horizontally(SIZE.0 - legend_width);
        let mut chart = ChartBuilder::on(&left)
            .margin(12)
            .x_label_area_size(42)
            .y_label_area_size(64)
            .build_cartesian_2d(Scale::new(self.x, &xs), Scale::new(self.y, &ys))?;
        let text: TextStyle<'_> = (FONT, 15).into_font().color(&INK);
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .bold_line_style(INK.mix(0.12))
            .label_style(text.clone())
            .x_label_formatter(&number)
            .y_label_formatter(&number)
            .x_desc(self.x.label())
            .y_desc(self.y.label())
            .draw()?;

        let mut row: i32 = 24;
        for series in &self.series {
            let pixels = shown(series)
                .into_iter()
                .map(|point| chart.backend_coord(&point));
            let (left, top): (i32, i32) = area.get_base_pixel();
            trace(
                &area,
                series,
                pixels.map(|(x, y)| (x - left, y - top)).collect(),
                0..usize::MAX,
            )?;
            if series.stroke != Stroke::Ranges {
                trace(&legend, series, vec![(2, row), (15, row), (28, row)], 1..2)?;
                legend.draw_text(&series.name, &text, (35, row - 5))?;
                row += 20;
            }
        }
        area.present()
    }
}

/// Draws a series through `pixels`, of which those numbered `dotted` get a dot.
fn trace(
    area: &DrawingArea<SVGBackend<'_>, Shift>,
    series: &Series,
    pixels: Vec<(i32, i32)>,
    dotted: Range<usize>,
) -> Result<(), DrawingAreaErrorKind<std::io::Error>> {
    let [_, red, green, blue]: [u8; 4] = COLOURS[series.colour % COLOURS.len()].to_be_bytes();
    let colour: RGBColor = RGBColor(red, green, blue);
    let line: ShapeStyle = colour.stroke_width(2);
    let (radius, fill): (i32, ShapeStyle) = match series.stroke {
        Stroke::Dashed => return area.draw(&DashedPathElement::new(pixels, 6, 4, line)),
        Stroke::Ranges => {
            let bar =
                |ends: &[(i32, i32)]| PathElement::new(ends, colour.mix(0.35).stroke_width(6));
            return pixels.chunks(2).try_for_each(|ends| area.draw(&bar(ends)));
        }
        Stroke::Dots => (4, colour.mix(0.75).filled()),
        Stroke::Solid => {
            area.draw(&PathElement::new(pixels.clone(), line))?;
            (3, colour.filled())
        }
    };
    let mut dots = pixels.into_iter().take(dotted.end).skip(dotted.start);
    dots.try_for_each(|pixel| area.draw(&Circle::new(pixel, radius, fill)))
}

/// Without the noise of binary fractions.
fn number(value: &f64) -> String {
    let text: String = format!("{value:.9}");
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}

impl<'a> Axis<'a> {
    fn label(self) -> &'a str {
        let (Self::Linear(label) | Self::Log(label) | Self::Log2(label)) = self;
        label
    }

    fn can_show(self, value: f64) -> bool {
        value.is_finite() && (value > 0.0 || matches!(self, Self::Linear(_)))
    }
}

/// One type for every kind of axis, so that the chart's code is compiled once.
struct Scale {
    warp: fn(f64) -> f64,
    range: Range<f64>,
    marks: Vec<f64>,
}

impl Scale {
    fn new(axis: Axis<'_>, values: &[f64]) -> Self {
        let least: f64 = values.iter().copied().reduce(f64::min).unwrap_or(1.0);
        let most: f64 = values.iter().copied().reduce(f64::max).unwrap_or(1.0);
        let powers = |base: f64| {
            (least.log(base).floor() as i32 - 1..=most.log(base).ceil() as i32)
                .map(move |power| base.powi(power))
        };
        let mut marks: Vec<f64> = match axis {
            Axis::Linear(_) => {
                let range: Range<f64> = least.min(0.0)..if most > 0.0 { most * 1.04 } else { 1.0 };
                let marks: Vec<f64> =
                    plotters::coord::types::RangedCoordf64::from(range.clone()).key_points(9);
                return Self {
                    warp: |value| value,
                    range,
                    marks,
                };
            }
            Axis::Log2(_) => powers(2.0).collect(),
            Axis::Log(_) if most > 2000.0 * least => powers(10.0).collect(),
            Axis::Log(_) => powers(10.0)
                .flat_map(|power| [power, 2.0 * power, 5.0 * power])
                .collect(),
        };
        let margin: f64 = (most / least)
            .powf(0.03)
            .max(if most < 2.5 * least { 1.6 } else { 1.0 });
        let range: Range<f64> = least / margin..most * margin;
        marks.retain(|mark| range.contains(mark));
        Self {
            warp: f64::ln,
            range,
            marks,
        }
    }
}

impl Ranged for Scale {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        let [start, end, value]: [f64; 3] =
            [self.range.start, self.range.end, *value].map(self.warp);
        first + ((value - start) / (end - start) * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        self.marks.clone()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text_and_points_that_no_axis_shows_are_left_out() {
        let mut plot = Plot::new("<b>", Axis::Log2("x"), Axis::Log("y"));
        for point in [(1.0, 0.0), (2.0, f64::NAN), (4.0, 3.0)] {
            plot.add("<script>&", "", Stroke::Dots, point);
        }
        let svg = plot.svg();
        assert!(svg.contains("&lt;script&gt;&amp;") && !svg.contains("<b>"));
        assert_eq!(
            svg.matches("<circle").count(),
            2,
            "one point and the legend's"
        );
    }
}
