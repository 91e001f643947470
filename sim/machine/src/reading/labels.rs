//! The CPUs' numbers above and beside a matrix.

/// A row of numbers and gaps.
pub(super) struct Numbers {
    pub(super) line: usize,
    /// Without the gaps at the end.
    pub(super) cells: Vec<Option<f64>>,
    /// With them.
    pub(super) width: usize,
}

impl Numbers {
    /// A zero counts as a gap, since some tools fill the unused cells with it.
    pub(super) fn last_filled(&self) -> Option<usize> {
        let is_filled = |cell: &Option<f64>| cell.is_some_and(|value| value != 0.0);
        self.cells.iter().rposition(is_filled)
    }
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

/// Takes the labels off `rows`, and returns them if there were any. `heading` is from a row with a
/// word in its corner.
pub(super) fn strip(rows: &mut Vec<Numbers>, mut heading: Option<Vec<u32>>) -> Option<Vec<u32>> {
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
    for row in rows {
        if column.is_some() {
            row.cells.remove(0);
            row.width -= 1;
        }
        // A heading says how many columns there are, however the rows are padded.
        if let Some(heading) = &heading {
            row.width = heading.len().max(row.cells.len());
        }
    }
    [column, heading].into_iter().flatten().max_by_key(Vec::len)
}

/// A square's first row looks like one, so the rows below must agree with it or be one too many.
fn is_heading(rows: &[Numbers]) -> bool {
    let [first, below @ ..] = rows else {
        return false;
    };
    let Some(labels) = of_heading(&first.cells).filter(|_| !below.is_empty()) else {
        return false;
    };
    let is_above_square: bool = first.cells.len() == labels.len() && labels.len() == below.len();
    let is_above_triangle: bool = below[0].last_filled().is_none_or(|last| last == 0)
        && (below.len()..=below.len() + 1).contains(&labels.len())
        && labels.len() > 2;
    let counts_from_zero: bool =
        labels.len() > 2 && labels.iter().copied().eq(0..labels.len() as u32);
    // A symmetric square with a blank diagonal agrees with itself in just that way.
    let is_diagonal_blank =
        |(index, row): (usize, &Numbers)| row.cells.get(index).is_none_or(Option::is_none);
    let may_be_latencies: bool = rows.iter().enumerate().all(is_diagonal_blank)
        && below[0].cells.len() > 2
        && !labels.contains(&0)
        && !is_evenly_spaced(&labels);
    let agrees: bool = !may_be_latencies && beside(below) == Some(labels);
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
    const BEYOND_CHANCE: usize = 6;
    let counts_up: bool = labels
        .windows(2)
        .all(|pair| pair[0].checked_add(1) == Some(pair[1]));
    let is_spare: bool = rows[0].cells.len() == rows.len() + 1 && labels.is_sorted();
    is_spare || (counts_up && rows.len() > 2 && (labels[0] <= 1 || rows.len() >= BEYOND_CHANCE))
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
