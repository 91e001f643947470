//! Latency matrices: a lower triangle or a full square, as the common tools write them.

use sim_text::numbers::{Marks, decimal};
use sim_text::rows::{Row, SEPARATORS};
use sim_text::{Fault, Lines, OPENING_LINES, quote};

use super::labels;
use super::labels::Numbers;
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
    let labels: Vec<u32> = labels::strip(&mut rows, above).unwrap_or_default();
    // A first row with a bad cell looks like a title, and then the next one does not fit.
    let lower: Result<Vec<Vec<f64>>, Fault> = triangle(&rows).map_err(|fault| match title {
        Some(title) if fault.line == Some(rows[0].line) => Fault {
            cause: format!("{} (a title was skipped at {title})", fault.cause),
            ..fault
        },
        _ => fault,
    });
    Ok(labels::in_order(lower?, &labels))
}

fn too_large(line: usize) -> Fault {
    let cause: String = format!("the matrix is over the limit of {MAX_CPUS} CPUs");
    Fault::at(line, cause)
}

/// Judged by the last row in sight, which is no title, and in a triangle has several cells.
fn separator(lines: &Lines<'_>) -> u8 {
    let has_number = |line: &&str| line.contains(char::is_numeric) && !line.starts_with(['#', '/']);
    let is_row = |line: &&str| has_number(line) && !line.contains([':', '\'']);
    let row: Option<&str> = lines.opening().rfind(is_row);
    let row: &str = (row.or_else(|| lines.opening().rfind(has_number))).unwrap_or_default();
    let is_used = |separator: &u8| row.as_bytes().contains(separator);
    SEPARATORS.into_iter().find(is_used).unwrap_or(b',')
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
    let mut cells: Vec<Option<f64>> = cells.collect::<Result<_, Fault>>()?;
    let width: usize = cells.len();
    while cells.pop_if(|cell| cell.is_none()).is_some() {}
    Ok(Numbers { line, cells, width })
}

/// Such as `CPU 3`, at the start of its row.
fn is_label(field: &str) -> bool {
    let word: &str = field.trim_end_matches(|letter: char| letter.is_ascii_digit());
    let is = |name: &&str| word.trim_end().eq_ignore_ascii_case(name);
    word.len() < field.len() && ["cpu", "core"].iter().any(is)
}

fn triangle(rows: &[Numbers]) -> Result<Vec<Vec<f64>>, Fault> {
    // In a triangle CPU 0's row is blank, so it has been skipped like any other blank row.
    let (first_cpu, is_square): (usize, bool) = match rows[0].last_filled() {
        None => (0, false),
        Some(0) => (1, false),
        Some(_) => (0, true),
    };
    let cpus: usize = first_cpu + rows.len();
    let width = |row: &Numbers| {
        if is_square {
            row.cells.len()
        } else {
            row.width
        }
    };
    let columns: usize = rows.iter().map(width).max().unwrap_or(0);
    if cpus > MAX_CPUS {
        return Err(too_large(rows[rows.len() - 1].line));
    } else if columns > cpus {
        let cause: String = format!(
            "the matrix that starts here has {columns} columns, but rows for {cpus} CPUs; \
             a row is missing, or a column is spare"
        );
        return Err(Fault::at(rows[0].line, cause));
    }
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
    for (cpu, row) in (first_cpu..).zip(rows) {
        if !is_square && row.last_filled().is_some_and(|last| last >= cpu) {
            let cause: String = format!(
                "CPU {cpu}'s row of a lower triangle has more than {cpu} latencies; \
                 is a row missing above it?"
            );
            return Err(Fault::at(row.line, cause));
        }
        let between = |other: usize| match is_square {
            true => Ok(latency(other, cpu)?.midpoint(latency(cpu, other)?)),
            false => latency(cpu, other),
        };
        lower.push((0..cpu).map(between).collect::<Result<_, Fault>>()?);
    }
    Ok(lower)
}
