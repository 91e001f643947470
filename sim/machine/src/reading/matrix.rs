//! Latency matrices. Every reading of a table is tried, and it is taken only if those that fit agree.

use sim_text::Fault;

use super::layout::{Layout, Shape};
use super::table::{Numbers, Table};

/// Row `i` has the latencies to CPUs 0 to `i - 1`.
type Triangle = Vec<Vec<f64>>;

/// The CPUs' numbers, above a matrix or beside it.
#[derive(Clone)]
struct Labels {
    cpus: Vec<u32>,
    /// Whether they cannot be latencies: a word marks them, or they count up from 0 or 1.
    are_sure: bool,
}

impl Labels {
    /// The ways to take a first row or column: as latencies, which is `None`, and as labels.
    fn choices(cells: impl Iterator<Item = Option<f64>>, is_marked: bool) -> Vec<Option<Self>> {
        let whole = |cell: Option<f64>| {
            cell.map(|it| it as u32)
                .filter(|&it| Some(it.into()) == cell)
        };
        let cpus: Vec<u32> = cells.map(whole).collect::<Option<_>>().unwrap_or_default();
        let are_distinct: bool = (0..cpus.len()).all(|index| !cpus[..index].contains(&cpus[index]));
        if cpus.is_empty() || !are_distinct || !(is_marked || cpus[0] == 0 || cpus.is_sorted()) {
            return if is_marked { Vec::new() } else { vec![None] };
        }
        let counts_up: bool = cpus.len() > 1
            && cpus[0] <= 1
            && cpus.is_sorted_by(|a, b| b.checked_sub(*a) == Some(1));
        let are_sure: bool = is_marked || counts_up;
        let mut choices: Vec<Option<Self>> = Vec::from_iter((!are_sure).then_some(None));
        choices.push(Some(Self { cpus, are_sure }));
        choices
    }
}

struct Reading<'a> {
    layout: Layout<'a>,
    above: Option<Labels>,
    beside: Option<Labels>,
}

impl<'a> Reading<'a> {
    fn all(table: &'a Table) -> Vec<Self> {
        let first: &Numbers = &table.rows[0];
        let heading: &[Option<f64>] = first.cells.strip_prefix(&[None]).unwrap_or(&first.cells);
        let mut readings: Vec<Self> = Vec::new();
        let mut headings: Vec<Option<Labels>> =
            Labels::choices(heading.iter().copied(), first.is_heading);
        headings.retain(|above| above.as_ref().is_none_or(|it| it.cpus.len() > 1));
        for above in headings {
            let rows: &[Numbers] = &table.rows[usize::from(above.is_some())..];
            let column = || rows.iter().map(|row| row.cells.first().copied().flatten());
            let is_in_heading = |cell: Option<f64>| above.is_some() && heading.contains(&cell);
            let has_words: bool = rows.iter().any(|row| row.has_label);
            if has_words && !rows.iter().all(|row| row.has_label) {
                continue;
            }
            let are_distinct: bool = !Labels::choices(column(), true).is_empty();
            let repeats_heading: bool =
                rows.len() > 1 && are_distinct && column().all(is_in_heading);
            let mut columns: Vec<Option<Labels>> = Labels::choices(column(), has_words);
            columns.retain(|beside| beside.is_some() || !repeats_heading);
            for beside in columns {
                readings.extend(Layout::all(rows, beside.is_some()).map(|layout| Self {
                    layout,
                    above: above.clone(),
                    beside: beside.clone(),
                }));
            }
        }
        readings
    }

    fn labels(&self) -> impl Iterator<Item = &Labels> {
        self.above.iter().chain(&self.beside)
    }

    /// The CPUs' numbers. A triangle's heading may lack that of its blank column.
    fn cpus(&self) -> Result<Vec<u32>, String> {
        let count: usize = self.layout.cpus;
        let Some(Labels { cpus: above, .. }) = &self.above else {
            let beside = self.beside.iter().map(|labels| labels.cpus.clone());
            let mut whole = beside.filter(|cpus| cpus.len() == count);
            return Ok(whole.next().unwrap_or_else(|| (0..count as u32).collect()));
        };
        let mut cpus: Vec<u32> = above.clone();
        let beside: &[u32] = self.beside.as_ref().map_or(&[], |labels| &labels.cpus);
        match (self.layout.shape, beside) {
            (Shape::Lower, [.., last]) if !above.contains(last) => cpus.push(*last),
            (Shape::Upper, [first, ..]) if !above.contains(first) => cpus.insert(0, *first),
            _ => {}
        }
        if cpus.len() != count {
            let named: usize = cpus.len();
            Err(format!(
                "the heading has {named} CPUs, but the rows are for {count}; a row is missing or spare"
            ))
        } else if !cpus[self.layout.first()..].starts_with(beside) {
            Err("the CPUs of the heading are not those beside the rows".to_owned())
        } else {
            Ok(cpus)
        }
    }

    fn faults(&self, first_line: usize) -> impl Iterator<Item = Fault> {
        let in_heading: Option<Fault> = self.cpus().err().map(|it| Fault::at(first_line, it));
        (in_heading.into_iter()).chain(self.layout.faults(self.labels().count() == 2))
    }

    /// Whether a damaged matrix could look like this, so that fitting is not enough.
    fn is_doubtful(&self) -> bool {
        let starts_at_zero: bool = self.labels().all(|labels| labels.cpus[0] == 0);
        match self.labels().count() {
            0 => self.layout.may_be_remnant(),
            2 if self.layout.cpus > 2 || starts_at_zero => false,
            _ => !self.labels().any(|labels| labels.are_sure),
        }
    }

    /// A lower triangle with no labels, which is what core-to-core-latency writes.
    fn is_bare_triangle(&self) -> bool {
        self.layout.first() == 1 && self.labels().count() == 0
    }

    /// Whether it takes such as 40, 120 and 122 for CPUs, with nothing to confirm that.
    fn has_unlikely_labels(&self) -> bool {
        let (
            None,
            Some(Labels {
                cpus,
                are_sure: false,
            }),
        ) = (&self.above, &self.beside)
        else {
            return false;
        };
        let steps = || cpus.windows(2).map(|pair| pair[1].abs_diff(pair[0]));
        steps().min() != steps().max()
    }

    /// With the CPUs in the order of their numbers. c2clat can list siblings together.
    fn triangle(&self) -> Triangle {
        let cpus: Vec<u32> = self.cpus().expect("the reading has no faults");
        let mut order: Vec<usize> = (0..cpus.len()).collect();
        order.sort_by_key(|&index| cpus[index]);
        let row = |(cpu, &a): (usize, &usize)| {
            Vec::from_iter(order[..cpu].iter().map(|&b| self.layout.latency(a, b)))
        };
        order.iter().enumerate().map(row).collect()
    }

    fn describe(&self) -> String {
        let labels: &str = match (&self.above, &self.beside) {
            (None, None) => "",
            (Some(_), None) => " below their numbers",
            (None, Some(_)) => " beside their numbers",
            (Some(_), Some(_)) => " with their numbers above and beside",
        };
        format!("{}{labels}", self.layout)
    }

    /// With no heading, spare separators are all that shows that a triangle has lost its last row.
    fn warning(&self) -> Option<String> {
        let columns: usize = self.layout.rows[0].width - usize::from(self.beside.is_some());
        let has_spare_columns: bool = self.above.is_none() && columns > self.layout.cpus;
        (self.layout.shape == Shape::Lower && has_spare_columns).then(|| {
            format!(
                "it has {columns} columns, and was read as {}. If there are more, its last rows are missing",
                self.layout
            )
        })
    }
}

/// The latencies, and perhaps a warning.
pub(super) fn read(table: &Table) -> Result<(Triangle, Option<String>), Fault> {
    choose(table).map_err(|mut fault| {
        // A first row with a bad cell can look like a title, and then the next one does not fit.
        if let Some(title) = &table.title {
            fault.cause += &format!(" (a title was skipped at {title})");
        }
        fault
    })
}

fn choose(table: &Table) -> Result<(Triangle, Option<String>), Fault> {
    const REMEDY: &str = "give it a heading that names each CPU, as in 'CPU0, CPU1, CPU2'";
    let (readings, line): (Vec<Reading<'_>>, usize) = (Reading::all(table), table.rows[0].line);
    let fits = |reading: &&Reading<'_>| reading.faults(line).next().is_none();
    let mut fitting: Vec<&Reading<'_>> = readings.iter().filter(fits).collect();
    // CPU 0's blank row settles it.
    if table.has_blank_row && fitting.iter().any(|it| it.is_bare_triangle()) {
        fitting.retain(|it| it.is_bare_triangle());
    }
    fitting.sort_by_key(|it| it.is_doubtful());
    let [first, ref others @ ..] = fitting[..] else {
        return Err(nearest_fault(&readings, line));
    };
    let triangle: Triangle = first.triangle();
    let other: String = match others.iter().find(|it| it.triangle() != triangle) {
        Some(other)
            if first.is_bare_triangle() && others.iter().all(|it| it.has_unlikely_labels()) =>
        {
            let (first, other): (String, String) = (first.describe(), other.describe());
            return Ok((
                triangle,
                Some(format!(
                    "it was read as {first}. If it is {other}, {REMEDY}"
                )),
            ));
        }
        Some(other) => other.describe(),
        None if first.is_doubtful() => "a matrix that lacks a row or a cell".to_owned(),
        None => return Ok((triangle, first.warning())),
    };
    let cause: String = format!("this may be {}, or {other}; {REMEDY}", first.describe());
    Err(Fault::at(line, cause))
}

/// The first fault of the reading that has the fewest.
fn nearest_fault(readings: &[Reading<'_>], line: usize) -> Fault {
    /// A reading with so many is not the one that was meant.
    const MANY: usize = 10_000;
    const NO_READING: &str =
        "there are too few rows, or the CPUs' numbers are not whole, distinct and in order";
    let distance = |it: &&Reading<'_>| (it.is_doubtful(), it.faults(line).take(MANY).count());
    (readings.iter().min_by_key(distance))
        .and_then(|nearest| nearest.faults(line).next())
        .unwrap_or(Fault::at(line, NO_READING))
}
