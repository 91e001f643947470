//! Finds the blank cells of a table that is aligned with spaces.

use std::ops::Range;

use super::labels::Numbers;

/// `rows` with a gap for each blank, if they are aligned and have any.
pub(super) fn with_blanks(rows: &[Numbers]) -> Option<Vec<Numbers>> {
    if rows.iter().any(|row| row.spans.len() != row.width) {
        return None;
    }
    // A heading may be aligned in its own way, and a paste may lose the first line's indent.
    let find = |skipped: usize| Some((skipped, columns(&rows[skipped..])?));
    let (skipped, columns): (usize, Vec<Range<usize>>) = find(0).or_else(|| find(1))?;
    let indices: Vec<usize> = indices(&columns, &rows[skipped..]);
    let mut placed: Vec<Numbers> = rows.to_vec();
    for row in &mut placed[skipped..] {
        let mut cells: Vec<Option<f64>> = Vec::new();
        for (field, span) in row.spans.iter().enumerate() {
            cells.resize(indices[column_of(span, &columns)], None);
            cells.push(row.cells.get(field).copied().flatten());
        }
        row.set(cells);
    }
    let has_blanks = |index: usize| placed[index].width > rows[index].width;
    let (in_first, in_rest): (bool, bool) = (has_blanks(0), (1..rows.len()).any(has_blanks));
    let first: &mut Numbers = &mut placed[0];
    let is_solid: bool = (0..first.width).all(|column| first.filled(column).is_some());
    if in_rest && is_solid && first.width > 1 && Some(&first.width) == indices.last() {
        first.indent();
    }
    (in_first || in_rest).then_some(placed)
}

/// The stretches that fields cover, if they are columns: no row has two fields in one, and the
/// fullest row lacks at most its diagonal.
fn columns(rows: &[Numbers]) -> Option<Vec<Range<usize>>> {
    let spans = || rows.iter().flat_map(|row| &row.spans);
    let mut is_covered: Vec<bool> = vec![false; spans().map(|span| span.end).max()?];
    spans().for_each(|span| is_covered[span.clone()].fill(true));
    let mut columns: Vec<Range<usize>> = Vec::new();
    for place in (0..is_covered.len()).filter(|&place| is_covered[place]) {
        match columns.last_mut() {
            Some(column) if column.end == place => column.end += 1,
            _ => columns.push(place..place + 1),
        }
    }
    let fits = |row: &Numbers| {
        (row.spans).is_sorted_by(|a, b| column_of(a, &columns) < column_of(b, &columns))
    };
    let fullest: usize = rows.iter().map(|row| row.width).max()?;
    (rows.iter().all(fits) && columns.len() <= fullest + 1).then_some(columns)
}

fn column_of(span: &Range<usize>, columns: &[Range<usize>]) -> usize {
    columns.partition_point(|column| column.end <= span.start)
}

/// Each column's index. An upper triangle's first column is blank, and shows only as room for one.
fn indices(columns: &[Range<usize>], rows: &[Numbers]) -> Vec<usize> {
    let spans = || rows.iter().flat_map(|row| &row.spans);
    let filled = |column: usize| {
        spans()
            .filter(|it| column_of(it, columns) == column)
            .count()
    };
    let has_labels: bool =
        (rows[rows.len() - 1].spans.first()).is_some_and(|it| column_of(it, columns) == 0);
    let pitch: usize = match columns {
        [.., before, last] if filled(columns.len() - 1) > filled(has_labels.into()) => {
            let is_flush_right = |it: &Range<usize>| it.end == columns[column_of(it, columns)].end;
            match spans().all(is_flush_right) {
                true => last.end - before.end,
                false => last.start - before.start,
            }
        }
        _ => usize::MAX,
    };
    // Room before a label, a heading or a diagonal is only an indent.
    let is_indent: bool = rows[0]
        .cells
        .first()
        .is_none_or(|cell| cell.is_none_or(|it| it == 0.0))
        || has_labels;
    let (mut end, mut next): (usize, usize) = match is_indent {
        true => (columns[0].start, 0),
        false => (rows[0].margin, 0),
    };
    let index = |column: &Range<usize>| {
        next += column.start.saturating_sub(end) / pitch + 1;
        end = column.end;
        next - 1
    };
    columns.iter().map(index).collect()
}
