//! Latency matrices: a triangle or a full square, as the common tools write them.

use std::ops::Range;

use sim_text::numbers::{Marks, decimal};
use sim_text::rows::{Row, SEPARATORS};
use sim_text::{Fault, Lines, OPENING_LINES, quote};

use super::labels::{Labels, Numbers};
use super::{columns, diagonal, labels};
use crate::limits::{MAX_CPUS, latency_fault};

/// What tools print after the table: core-to-core-latency's summary, Chips and Cheese's table for
/// another line, and the end of c2clat's data for gnuplot.
fn is_trailer(row: &Row) -> bool {
    let text: String = row
        .fields()
        .collect::<String>()
        .replace(' ', "")
        .to_ascii_lowercase();
    let starts: [&str; 5] = [
        "minlatency",
        "maxlatency",
        "meanlatency",
        "cachelineoffset",
        "eod",
    ];
    starts.iter().any(|start| text.starts_with(start))
}

fn refuse_memory_latencies(lines: &Lines<'_>) -> Result<(), Fault> {
    let is_mlc = |line: &str| {
        let line: String = line.to_ascii_lowercase();
        line.trim_start_matches(|it: char| !it.is_alphabetic())
            .starts_with("numa node")
            || line.contains("memory latency checker")
    };
    let cause: &str = "this is Intel MLC's table of memory latency or bandwidth between NUMA nodes, \
                       and not of latency from core to core; measure that with core-to-core-latency";
    (lines.opening().position(is_mlc)).map_or(Ok(()), |index| Err(Fault::at(index + 1, cause)))
}

/// The CPUs' numbers after a word such as `CPU`.
fn heading(row: &Row) -> Option<Vec<u32>> {
    let cells: Vec<Option<f64>> = row.fields().skip(1).map(|it| it.parse().ok()).collect();
    let filled: usize = row
        .fields()
        .enumerate()
        .filter(|(_, it)| !it.is_empty())
        .last()?
        .0;
    labels::of_heading(&cells[..filled]).filter(|_| row.field(0).starts_with(char::is_alphabetic))
}

/// The strict lower triangle. A square's two directions are averaged, and its diagonal ignored.
pub(super) fn read(mut lines: Lines<'_>) -> Result<Vec<Vec<f64>>, Fault> {
    refuse_memory_latencies(&lines)?;
    let mut row: Row = Row::new(separator(&lines));
    let mut above: Option<Vec<u32>> = None;
    let mut rows: Vec<Numbers> = Vec::new();
    let mut title: Option<Fault> = None;
    let mut marks: Marks = Marks::default();
    while let Some(line) = row.read(&mut lines)? {
        // One more of each is room for the CPUs' numbers.
        if rows.len() > MAX_CPUS || row.width() > MAX_CPUS + 1 {
            return Err(too_large(line));
        }
        match numbers(line, &row, &mut marks) {
            Ok(numbers) => rows.push(numbers),
            Err(fault) if rows.is_empty() && line < OPENING_LINES => {
                (title, marks, above) = (Some(fault), Marks::default(), heading(&row));
            }
            Err(_) if is_trailer(&row) => break,
            Err(fault) => return Err(fault),
        }
    }
    if rows.is_empty() {
        let Fault { line, cause } = title.unwrap_or_else(|| Fault::at(1, "there are no numbers"));
        let cause: String = format!("{cause}; expected a latency matrix or a TOML machine file");
        return Err(Fault { line, cause });
    }
    marks.check()?;
    let aligned: Option<Vec<Numbers>> = columns::with_blanks(&rows);
    let mut labels: Labels = labels::strip(&mut rows, above.clone());
    let mut lower: Result<Vec<Vec<f64>>, Fault> = triangle(&rows, &labels);
    // Ragged spaces can look like blanks, so a table that is plainly whole is taken as it is.
    let is_whole: bool =
        lower.is_ok() && (shape(&rows) != Shape::Square || diagonal::is_evident(&rows));
    if let Some(aligned) = aligned.filter(|_| !is_whole) {
        rows = aligned;
        labels = labels::strip(&mut rows, above);
        lower = triangle(&rows, &labels);
    }
    // A first row with a bad cell looks like a title, and then the next one does not fit.
    let lower: Vec<Vec<f64>> = lower.map_err(|fault| match title {
        Some(title) if fault.line == Some(rows[0].line) => Fault {
            cause: format!("{} (a title was skipped at {title})", fault.cause),
            ..fault
        },
        _ => fault,
    })?;
    Ok(labels::in_order(lower, &labels.cpus))
}

fn too_large(line: usize) -> Fault {
    let cause: String = format!("the matrix is over the limit of {MAX_CPUS} CPUs");
    Fault::at(line, cause)
}

/// Judged by the last row in sight, which is no title, and in a triangle has several cells.
fn separator(lines: &Lines<'_>) -> u8 {
    let has_number = |line: &&str| line.contains(char::is_numeric) && !line.starts_with(['#', '/']);
    // An upper triangle ends in a bare label.
    let is_bare =
        |line: &str| is_label(line.trim()) || line.trim_end_matches(' ').parse::<u32>().is_ok();
    let is_row = |line: &&str| has_number(line) && !line.contains([':', '\'']) && !is_bare(line);
    let row: Option<&str> = lines.opening().rfind(is_row);
    let row: &str = (row.or_else(|| lines.opening().rfind(has_number))).unwrap_or_default();
    let is_used = |separator: &u8| row.as_bytes().contains(separator);
    // An editor may have turned some of the spaces between columns into tabs.
    let is_several = |field: &str| {
        decimal(field.trim()).is_none()
            && field.split_whitespace().filter_map(decimal).count() > 1
            && field.split_whitespace().all(|it| decimal(it).is_some())
    };
    let is_mixed = |line: &str| line.contains('\t') && line.split('\t').any(is_several);
    match SEPARATORS.into_iter().find(is_used).unwrap_or(b',') {
        b'\t' if lines.opening().any(is_mixed) => b' ',
        separator => separator,
    }
}

fn numbers(line: usize, row: &Row, marks: &mut Marks) -> Result<Numbers, Fault> {
    const GAPS: [&str; 5] = ["", "-", "x", "nan", "n/a"];
    const UNCLEAR: &str = "is unclear; write it with no thousands mark, or with another decimal";
    let labels: usize = usize::from(is_label(row.field(0)));
    let cell = |(column, field): (usize, &str)| {
        if GAPS.iter().any(|gap| field.eq_ignore_ascii_case(gap)) {
            return Ok(None);
        }
        let fault = |cause: &str| {
            Fault::at(
                line,
                format!("{} in column {} {cause}", quote(field), column + 1),
            )
        };
        // `52±6`, whose sign a legacy code page may have mangled.
        let field: &str = (field.split_once(['±', char::REPLACEMENT_CHARACTER]))
            .filter(|(_, spread)| decimal(spread).is_some())
            .map_or(field, |(mean, _)| mean);
        let (value, mark): (f64, Option<char>) =
            decimal(field).ok_or_else(|| fault("is not a number of nanoseconds"))?;
        if let Some(mark) = mark {
            marks.see(field, mark, || fault(UNCLEAR));
        }
        Ok(Some(value))
    };
    let cells = row.fields().enumerate().skip(labels).map(cell);
    let mut spans: Vec<Range<usize>> = row.spans();
    let margin: usize = spans
        .drain(..labels.min(spans.len()))
        .map(|it| it.end)
        .sum();
    let mut numbers: Numbers = Numbers {
        line,
        spans,
        margin,
        ..Numbers::default()
    };
    numbers.set(cells.collect::<Result<_, Fault>>()?);
    Ok(numbers)
}

/// Such as `CPU 3`, at the start of its row.
fn is_label(field: &str) -> bool {
    let word: &str = field.trim_end_matches(|letter: char| letter.is_ascii_digit());
    let is = |name: &&str| word.trim_end().eq_ignore_ascii_case(name);
    word.len() < field.len() && ["cpu", "core"].iter().any(is)
}

#[derive(Clone, Copy, PartialEq)]
enum Shape {
    /// CPU 0's row is blank, so it may have been skipped like any other blank row.
    Lower {
        first_cpu: usize,
    },
    /// So may the last CPU's.
    Upper,
    Square,
}

fn shape(rows: &[Numbers]) -> Shape {
    let is_upper =
        |(cpu, row): (usize, &Numbers)| (0..cpu).all(|other| row.filled(other).is_none());
    match rows[0].last_filled() {
        None => Shape::Lower { first_cpu: 0 },
        Some(0) => Shape::Lower { first_cpu: 1 },
        Some(_) if rows.len() > 1 && rows.iter().enumerate().all(is_upper) => Shape::Upper,
        Some(_) => Shape::Square,
    }
}

/// Refuses rows that are too few, or that could be read in two ways.
fn count_cpus(rows: &[Numbers], shape: Shape, labels: &Labels) -> Result<usize, Fault> {
    let width = |row: &Numbers| match shape {
        Shape::Lower { .. } => row.width,
        Shape::Upper | Shape::Square => row.cells.len().max(labels.columns),
    };
    let columns: usize = rows.iter().map(width).max().unwrap_or(0);
    let cpus: usize = match shape {
        Shape::Lower { first_cpu } => first_cpu + rows.len(),
        Shape::Upper => rows.len() + usize::from(rows[rows.len() - 1].filled(rows.len()).is_some()),
        Shape::Square => rows.len(),
    };
    let has_diagonal: bool = (0..rows.len()).any(|cpu| rows[cpu].filled(cpu).is_some());
    let has_doubtful_edge: bool = match shape {
        Shape::Lower { first_cpu: 1 } => {
            labels.are_same
                || (rows.len() > 1 && columns <= rows.len() && diagonal::is_evident(rows))
        }
        Shape::Upper => (has_diagonal && !labels.are_same) || (1..cpus).contains(&labels.columns),
        Shape::Lower { .. } | Shape::Square => false,
    };
    let is_one_short = |row: &Numbers| row.cells.len() + 1 == cpus && !row.cells.contains(&None);
    let cause: String = if cpus > MAX_CPUS {
        return Err(too_large(rows[rows.len() - 1].line));
    } else if columns > cpus {
        format!(
            "has {columns} columns, but rows for {cpus} CPUs; a row is missing, or a column is spare"
        )
    } else if has_doubtful_edge {
        "is a triangle whose edge may be the diagonal; write 0 on the diagonal".to_owned()
    } else if shape == Shape::Square
        && (rows.iter().all(is_one_short) || diagonal::starts_with_label(rows))
    {
        "lacks a cell in every row; if that is the diagonal, write 0 there".to_owned()
    } else if shape == Shape::Square && labels.columns == 0 && diagonal::is_left_out(rows) {
        "seems to have no diagonal, and then a row is missing; write 0 on the diagonal".to_owned()
    } else {
        return Ok(cpus);
    };
    Err(Fault::at(
        rows[0].line,
        format!("the matrix that starts here {cause}"),
    ))
}

fn triangle(rows: &[Numbers], labels: &Labels) -> Result<Vec<Vec<f64>>, Fault> {
    let shape: Shape = shape(rows);
    let cpus: usize = count_cpus(rows, shape, labels)?;
    let first_cpu: usize = usize::from(shape == Shape::Lower { first_cpu: 1 });
    let latency = |cpu: usize, other: usize| {
        let row: &Numbers = &rows[cpu - first_cpu];
        let fault = |cause: &str| {
            let pair: String = format!("the latency between CPUs {cpu} and {other}");
            Fault::at(row.line, format!("{pair} {cause}"))
        };
        let cell: Option<f64> = row.cells.get(other).copied().flatten();
        let value: f64 = cell.ok_or_else(|| fault("is missing"))?;
        latency_fault(value).map_or(Ok(value), |cause| Err(fault(&cause)))
    };
    let mut lower: Vec<Vec<f64>> = vec![Vec::new(); first_cpu];
    for cpu in first_cpu..cpus {
        if let Shape::Lower { .. } = shape
            && let row = &rows[cpu - first_cpu]
            && row.last_filled().is_some_and(|last| last >= cpu)
        {
            let cause: String = format!(
                "CPU {cpu}'s row of a lower triangle has more than {cpu} latencies; \
                 is a row missing above it?"
            );
            return Err(Fault::at(row.line, cause));
        }
        let between = |other: usize| match shape {
            Shape::Lower { .. } => latency(cpu, other),
            Shape::Upper => latency(other, cpu),
            Shape::Square => Ok(latency(other, cpu)?.midpoint(latency(cpu, other)?)),
        };
        lower.push((0..cpu).map(between).collect::<Result<_, Fault>>()?);
    }
    Ok(lower)
}
