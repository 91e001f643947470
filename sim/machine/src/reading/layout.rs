//! The ways in which a matrix is written, and whether a table fits one.

use std::fmt;

use sim_text::Fault;

use super::table::Numbers;
use crate::limits::latency_fault;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shape {
    Lower,
    Upper,
    Square,
}

/// The cells that each row has. Between spaces, a blank cell leaves no trace.
#[derive(Clone, Copy, PartialEq)]
enum Cells {
    All,
    WithoutDiagonal,
    FromDiagonal,
    AfterDiagonal,
}

/// Each with whether a triangle's blank row is left out.
const FORMS: [(Shape, Cells, bool); 12] = [
    (Shape::Lower, Cells::All, true),
    (Shape::Lower, Cells::All, false),
    (Shape::Square, Cells::All, false),
    (Shape::Square, Cells::WithoutDiagonal, false),
    (Shape::Upper, Cells::All, true),
    (Shape::Upper, Cells::All, false),
    (Shape::Upper, Cells::WithoutDiagonal, true),
    (Shape::Upper, Cells::WithoutDiagonal, false),
    (Shape::Upper, Cells::FromDiagonal, true),
    (Shape::Upper, Cells::FromDiagonal, false),
    (Shape::Upper, Cells::AfterDiagonal, true),
    (Shape::Upper, Cells::AfterDiagonal, false),
];

/// One way to take the rows below any heading.
pub(super) struct Layout<'a> {
    pub(super) rows: &'a [Numbers],
    pub(super) shape: Shape,
    pub(super) cpus: usize,
    /// Whether each row starts with its CPU's number.
    has_labels: bool,
    cells: Cells,
}

impl<'a> Layout<'a> {
    pub(super) fn all(rows: &'a [Numbers], has_labels: bool) -> impl Iterator<Item = Self> {
        let layout = move |(shape, cells, lacks_row): (Shape, Cells, bool)| Self {
            rows,
            shape,
            cpus: rows.len() + usize::from(lacks_row),
            has_labels,
            cells,
        };
        FORMS.into_iter().map(layout).filter(|it| it.cpus > 1)
    }

    /// The CPU of the first row.
    pub(super) fn first(&self) -> usize {
        match self.shape {
            Shape::Lower => self.cpus - self.rows.len(),
            Shape::Upper | Shape::Square => 0,
        }
    }

    fn cell(&self, cpu: usize, other: usize) -> Option<f64> {
        let index: usize = match self.cells {
            Cells::All => other,
            Cells::WithoutDiagonal if other == cpu => return None,
            Cells::WithoutDiagonal => other - usize::from(other > cpu),
            Cells::FromDiagonal => other.checked_sub(cpu)?,
            Cells::AfterDiagonal => other.checked_sub(cpu + 1)?,
        };
        let row: &Numbers = self.rows.get(cpu.checked_sub(self.first())?)?;
        *row.cells.get(index + usize::from(self.has_labels))?
    }

    fn is_latency(&self, cpu: usize, other: usize) -> bool {
        match self.shape {
            Shape::Lower => other < cpu,
            Shape::Upper => other > cpu && other < self.cpus,
            Shape::Square => other != cpu && other < self.cpus,
        }
    }

    /// Whether it has a time all down its diagonal.
    fn has_own_times(&self) -> bool {
        (0..self.cpus).all(|cpu| self.cell(cpu, cpu).is_some_and(|it| it > 0.0))
    }

    /// A CPU is far nearer to itself than to any other.
    fn has_low_diagonal(&self) -> bool {
        let own = (0..self.cpus).filter_map(|cpu| self.cell(cpu, cpu));
        let least: f64 = 2.0 * own.fold(0.0, f64::max);
        (0..self.cpus).all(|cpu| {
            let others = (0..self.cpus).filter(|&other| self.is_latency(cpu, other));
            (others.filter_map(|other| self.cell(cpu, other))).all(|it| it > least)
        })
    }

    /// Whether it is just what a matrix of three CPUs becomes when that loses a row or a cell.
    pub(super) fn may_be_remnant(&self) -> bool {
        let lacks_diagonal: bool = self.shape == Shape::Square && self.cells != Cells::All;
        self.cpus == 2 && (lacks_diagonal || self.has_own_times())
    }

    /// Each cell that does not fit. Where labels show the diagonal, it may have any times.
    pub(super) fn faults(&self, is_diagonal_known: bool) -> impl Iterator<Item = Fault> {
        let has_times: bool =
            self.has_own_times() && (is_diagonal_known || self.has_low_diagonal());
        // A tool that fills unused cells with zeros leaves out neither a row nor the diagonal.
        let has_zeros: bool =
            self.cpus == self.rows.len() && matches!(self.cells, Cells::All | Cells::FromDiagonal);
        let cause = move |cpu: usize, other: usize| match self.cell(cpu, other) {
            cell if self.is_latency(cpu, other) => {
                let cause: String = cell.map_or(Some("is missing".to_owned()), latency_fault)?;
                Some(format!(
                    "the latency between CPUs {cpu} and {other} {cause}"
                ))
            }
            None => None,
            Some(0.0) if has_zeros && other < self.cpus => None,
            Some(_) if has_times && other == cpu => None,
            Some(value) => Some(format!(
                "{value} is on the diagonal or outside of {self}; a row is missing, or that cell \
                 must be blank or 0"
            )),
        };
        (self.first()..).zip(self.rows).flat_map(move |(cpu, row)| {
            (0..self.cpus.max(cpu + 1 + row.cells.len()))
                .filter_map(move |other| Some(Fault::at(row.line, cause(cpu, other)?)))
        })
    }

    /// Of a layout with no faults. A square's two directions are averaged.
    pub(super) fn latency(&self, a: usize, b: usize) -> f64 {
        let cell = |cpu: usize, other: usize| self.cell(cpu, other).expect("none is missing");
        match self.shape {
            Shape::Lower => cell(a.max(b), a.min(b)),
            Shape::Upper => cell(a.min(b), a.max(b)),
            Shape::Square => cell(a, b).midpoint(cell(b, a)),
        }
    }
}

impl fmt::Display for Layout<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shape: &str = match self.shape {
            Shape::Lower => "a lower triangle",
            Shape::Upper => "an upper triangle",
            Shape::Square => "a square",
        };
        write!(formatter, "{shape} of {} CPUs", self.cpus)
    }
}
