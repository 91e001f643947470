//! Tells a diagonal from latencies, since either may be left out with nothing to show for it.

use super::labels::Numbers;

/// Whether the cells in column `index` of each row `index` are gaps, or too low to be latencies.
pub(super) fn is_evident(rows: &[Numbers]) -> bool {
    /// A CPU takes no longer with a line of its own.
    const OWN_NS: f64 = 14.0;
    let (mut highest, mut lowest_other): (f64, f64) = (0.0, f64::INFINITY);
    for (index, row) in rows.iter().enumerate() {
        for (column, value) in (0..row.cells.len()).filter_map(|it| Some((it, row.filled(it)?))) {
            match column == index {
                true => highest = highest.max(value),
                false => lowest_other = lowest_other.min(value),
            }
        }
    }
    highest <= OWN_NS && 2.0 * highest < lowest_other
}

/// Whether a square has latencies all down its diagonal but for a first 0, which is then a label.
pub(super) fn starts_with_label(rows: &[Numbers]) -> bool {
    let is_filled = |index: usize| rows[index].filled(index).is_some();
    let is_zero: bool = rows[0].cells.first() == Some(&Some(0.0));
    rows.len() > 1 && is_zero && (1..rows.len()).all(is_filled) && !is_evident(rows)
}

/// Whether a full square is far more symmetric as a larger one without its diagonal and one row.
pub(super) fn is_left_out(rows: &[Numbers]) -> bool {
    let is_full = |row: &Numbers| (0..rows.len()).all(|column| row.filled(column).is_some());
    if !rows.iter().all(is_full) {
        return false;
    }
    let cell = |row: usize, column: usize| rows[row].filled(column).unwrap_or(0.0);
    // What the asymmetry gains when a row comes to be above the lost one, and no longer below it.
    let mut steps: Vec<f64> = vec![0.0; rows.len()];
    let (mut as_read, mut restored): (f64, f64) = (0.0, 0.0);
    for (a, b) in (0..rows.len()).flat_map(|b| (0..b).map(move |a| (a, b))) {
        let both_below: f64 = (cell(a, b) - cell(b, a + 1)).abs();
        let either_side: f64 = (cell(a, b) - cell(b, a)).abs();
        let both_above: f64 = (cell(a, b - 1) - cell(b, a)).abs();
        as_read += either_side;
        restored += both_below;
        steps[a] += either_side - both_below;
        steps[b] += both_above - either_side;
    }
    let mut least: f64 = restored;
    for step in steps {
        restored += step;
        least = least.min(restored);
    }
    2.0 * least.max(0.0) < as_read
}
