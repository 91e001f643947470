//! The CPUs' numbers above and beside a matrix.

use std::ops::Range;

/// So many latencies do not look like labels by chance.
const BEYOND_CHANCE: usize = 6;

/// A row of numbers and gaps.
#[derive(Clone, Default)]
pub(super) struct Numbers {
    pub(super) line: usize,
    /// Without the gaps at the end.
    pub(super) cells: Vec<Option<f64>>,
    /// With them.
    pub(super) width: usize,
    /// Where the fields stand in the line, if spaces part them.
    pub(super) spans: Vec<Range<usize>>,
    /// Where a label such as `CPU3` ends.
    pub(super) margin: usize,
}

impl Numbers {
    pub(super) fn set(&mut self, cells: Vec<Option<f64>>) {
        (self.width, self.cells) = (cells.len(), cells);
        while self.cells.pop_if(|cell| cell.is_none()).is_some() {}
    }

    /// Puts a gap before the first cell.
    pub(super) fn indent(&mut self) {
        self.cells.insert(0, None);
        self.width += 1;
    }

    /// A zero counts as a gap, since some tools fill the unused cells with it.
    pub(super) fn filled(&self, column: usize) -> Option<f64> {
        (*self.cells.get(column)?).filter(|&value| value != 0.0)
    }

    pub(super) fn last_filled(&self) -> Option<usize> {
        (0..self.cells.len()).rfind(|&column| self.filled(column).is_some())
    }
}

/// What was taken off a matrix.
pub(super) struct Labels {
    /// The CPUs' numbers, if it had any.
    pub(super) cpus: Vec<u32>,
    /// How many columns its heading names.
    pub(super) columns: usize,
    /// Whether the rows and the columns have the same labels, so that the diagonal is in no doubt.
    pub(super) are_same: bool,
}

/// The cells as CPU numbers: at least two, whole, and all different.
fn as_labels(cells: impl Iterator<Item = Option<f64>>) -> Option<Vec<u32>> {
    let label = |cell: Option<f64>| {
        cell.map(|it| it as u32)
            .filter(|&it| Some(it.into()) == cell)
    };
    let labels: Vec<u32> = cells.map(label).collect::<Option<_>>()?;
    let mut sorted: Vec<u32> = labels.clone();
    sorted.sort_unstable();
    sorted.dedup();
    (sorted.len() == labels.len() && labels.len() > 1).then_some(labels)
}

/// The numbers in a row that may stand above the columns, perhaps after a corner.
pub(super) fn of_heading(cells: &[Option<f64>]) -> Option<Vec<u32>> {
    as_labels(cells.strip_prefix(&[None]).unwrap_or(cells).iter().copied())
}

fn beside(rows: &[Numbers]) -> Option<Vec<u32>> {
    as_labels(rows.iter().map(|row| row.cells.first().copied().flatten()))
}

/// Takes the labels off `rows`. `heading` is from a row with a word in its corner.
pub(super) fn strip(rows: &mut Vec<Numbers>, mut heading: Option<Vec<u32>>) -> Labels {
    if heading.is_none() && is_heading(rows) {
        heading = of_heading(&rows.remove(0).cells);
    }
    // Either may lack a label: a triangle's blank row or column is often left out.
    let repeats_heading = |column: &[u32]| {
        let shared = heading.iter().flatten().filter(|it| column.contains(it));
        2 * shared.count() > column.len()
    };
    let column: Option<Vec<u32>> =
        beside(rows).filter(|column| repeats_heading(column) || is_column(column, rows));
    for row in rows.iter_mut() {
        if column.is_some() {
            row.cells.remove(0);
            row.width -= 1;
        }
        // A heading says how many columns there are, however the rows are padded.
        if let Some(heading) = &heading {
            row.width = heading.len().max(row.cells.len());
        }
    }
    // An upper triangle without its blank column has a heading that starts at the second CPU.
    if let (Some(heading), Some(column)) = (&mut heading, &column)
        && heading.starts_with(&column[1..])
        && rows[0].filled(0).is_some()
        && rows[1].filled(0).is_none()
    {
        heading.insert(0, column[0]);
        rows.iter_mut().for_each(Numbers::indent);
    }
    Labels {
        columns: heading.as_ref().map_or(0, Vec::len),
        are_same: heading.is_some() && heading == column,
        cpus: ([column, heading].into_iter().flatten().max_by_key(Vec::len)).unwrap_or_default(),
    }
}

/// A square's first row looks like one, so the rows below must agree with it or be one too many.
fn is_heading(rows: &[Numbers]) -> bool {
    let [first, below @ ..] = rows else {
        return false;
    };
    let Some(labels) = of_heading(&first.cells).filter(|_| !below.is_empty()) else {
        return false;
    };
    // Above wider rows it may be a first row that has lost a cell, unless they count up.
    let fits: bool =
        below[0].width <= labels.len() || beside(below).is_some_and(|it| is_evenly_spaced(&it));
    let is_above_square: bool =
        first.cells.len() == labels.len() && labels.len() == below.len() && fits;
    let is_above_pair: bool =
        below.len() == 1 && below[0].width == 1 && (labels[0] == 0 || is_evenly_spaced(&labels));
    let is_above_triangle: bool = below[0].last_filled().is_none_or(|last| last == 0)
        && (below.len()..=below.len() + 1).contains(&labels.len())
        && (labels.len() > 2 || is_above_pair);
    let counts_from_zero: bool =
        labels.len() > 2 && labels.iter().copied().eq(0..labels.len() as u32);
    // A symmetric square with a blank diagonal agrees with itself in just that way.
    let is_diagonal_blank =
        |(index, row): (usize, &Numbers)| row.cells.get(index).is_none_or(Option::is_none);
    let may_be_latencies: bool = rows.iter().enumerate().all(is_diagonal_blank)
        && below[0].cells.len() > 2
        && !labels.contains(&0)
        && !is_evenly_spaced(&labels);
    // An upper triangle may be without its blank row, its blank column, or both.
    let is_beside = |column: Vec<u32>| {
        let is_part: bool = labels.starts_with(&column) || labels.starts_with(&column[1..]);
        column == labels || (is_part && labels.len() > 2 && is_evenly_spaced(&labels))
    };
    let agrees: bool = !may_be_latencies && beside(below).is_some_and(is_beside);
    counts_from_zero || is_above_square || is_above_triangle || agrees
}

fn is_evenly_spaced(labels: &[u32]) -> bool {
    let mut steps = labels.windows(2).map(|pair| pair[1].wrapping_sub(pair[0]));
    steps
        .next()
        .is_some_and(|first| first <= 2 && steps.all(|step| step == first))
}

/// With no heading to match, labels count up from 0 or 1, or leave a square a column too many.
fn is_column(labels: &[u32], rows: &[Numbers]) -> bool {
    let counts_up: bool = labels
        .windows(2)
        .all(|pair| pair[0].checked_add(1) == Some(pair[1]));
    // A square with a blank diagonal has a column too many when it has lost its first row, too.
    let is_blank =
        |(index, row): (usize, &Numbers)| row.cells.get(index + 1).is_none_or(Option::is_none);
    let may_be_latencies: bool = rows.iter().enumerate().all(is_blank)
        && rows.len() < BEYOND_CHANCE
        && labels[0] > 1
        && !is_evenly_spaced(labels);
    // With any other row lost, the diagonal starts in the column that seems spare.
    let is_gap = |index: usize, shift: usize| rows[index].filled(index + shift).is_none();
    let has_lost_row: bool =
        !is_gap(0, 1) && (0..rows.len()).all(|it| is_gap(it, 0) || is_gap(it, 1));
    let is_spare: bool = rows[0].cells.len() == rows.len() + 1
        && labels.is_sorted()
        && !may_be_latencies
        && !has_lost_row;
    // An upper triangle may be without its blank last row.
    let is_beside_upper: bool =
        labels == [0, 1] && rows[1].cells.len() > 2 && rows[1].filled(1).is_none();
    is_spare
        || is_beside_upper
        || (counts_up && rows.len() > 2 && (labels[0] <= 1 || rows.len() >= BEYOND_CHANCE))
}

/// The triangle with its CPUs in the order of their labels. c2clat can list siblings together.
pub(super) fn in_order(lower: Vec<Vec<f64>>, labels: &[u32]) -> Vec<Vec<f64>> {
    if labels.len() != lower.len() || labels.is_sorted() {
        return lower;
    }
    let mut order: Vec<usize> = (0..labels.len()).collect();
    order.sort_by_key(|&index| labels[index]);
    let row = |(cpu, &a): (usize, &usize)| {
        let between = |&b: &usize| lower[a.max(b)][a.min(b)];
        order[..cpu].iter().map(between).collect()
    };
    order.iter().enumerate().map(row).collect()
}
