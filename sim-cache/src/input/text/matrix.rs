//! Latency matrices: the lower triangle that core-to-core-latency writes, or a full square.

use super::numbers::{Marks, decimal};
use super::rows::{Row, SEPARATORS};
use super::{Fault, Lines, OPENING_LINES, quote};
use crate::model::machine::{Latencies, MAX_CPUS};

/// A row of numbers and gaps.
struct Numbers {
    line: usize,
    /// Without the gaps at the end.
    cells: Vec<Option<f64>>,
    /// With them.
    width: usize,
}

impl Numbers {
    /// A zero counts as a gap, since some tools fill the unused cells with it.
    fn last_filled(&self) -> Option<usize> {
        let is_filled = |cell: &Option<f64>| cell.is_some_and(|value| value != 0.0);
        self.cells.iter().rposition(is_filled)
    }

    /// Whether it is `0,1,2,..`, perhaps after a gap: the CPUs' numbers above their columns.
    fn is_header(&self) -> bool {
        let numbers: &[Option<f64>] = self.cells.strip_prefix(&[None]).unwrap_or(&self.cells);
        self.cells.len() > 2 && counts_up(numbers.iter().copied())
    }
}

fn counts_up(cells: impl Iterator<Item = Option<f64>>) -> bool {
    (0_u32..).zip(cells).all(|(n, cell)| cell == Some(n.into()))
}

/// The strict lower triangle. A square's two directions are averaged, and its diagonal ignored.
pub(super) fn read(mut lines: Lines<'_>) -> Result<Vec<Vec<f64>>, Fault> {
    let mut row: Row = Row::new(separator(&lines));
    let mut rows: Vec<Numbers> = Vec::new();
    let mut title: Option<Fault> = None;
    let mut marks: Marks = Marks::default();
    while let Some(line) = row.read(&mut lines)? {
        // One more of each is room for the CPUs' numbers.
        if rows.len() > MAX_CPUS || row.len() > MAX_CPUS + 1 {
            return Err(too_large(line));
        }
        match numbers(line, &row, &mut marks) {
            Ok(numbers) if rows.is_empty() && numbers.is_header() => title = None,
            Ok(numbers) => rows.push(numbers),
            Err(fault) if rows.is_empty() && line < OPENING_LINES => {
                (title, marks) = (Some(fault), Marks::default());
            }
            Err(fault) => return Err(fault),
        }
    }
    if rows.is_empty() {
        let Fault { line, cause } = title.unwrap_or_else(|| Fault::at(1, "there are no numbers"));
        let cause: String = format!("{cause}; expected a latency matrix or a TOML machine file");
        return Err(Fault { line, cause });
    }
    marks.check()?;
    if rows.len() > 2 && counts_up(rows.iter().map(|row| row.cells.first().copied().flatten())) {
        for row in &mut rows {
            row.cells.remove(0);
            row.width -= 1;
        }
    }
    // A first row with a bad cell looks like a title, and then the next one does not fit.
    triangle(&rows).map_err(|fault| match title {
        Some(title) if fault.line == Some(rows[0].line) => Fault {
            cause: format!("{} (a title was skipped at {title})", fault.cause),
            ..fault
        },
        _ => fault,
    })
}

fn too_large(line: usize) -> Fault {
    let cause: String = format!("the matrix is over the limit of {MAX_CPUS} CPUs");
    Fault::at(line, cause)
}

/// Judged by the last row in sight, which is no title, and in a triangle has several cells.
fn separator(lines: &Lines<'_>) -> u8 {
    let is_row = |line: &&str| line.contains(char::is_numeric) && !line.starts_with(['#', '/']);
    let row: &str = lines.opening().rfind(is_row).unwrap_or_default();
    let is_used = |separator: &u8| row.as_bytes().contains(separator);
    SEPARATORS.into_iter().find(is_used).unwrap_or(b',')
}

fn numbers(line: usize, row: &Row, marks: &mut Marks) -> Result<Numbers, Fault> {
    const GAPS: [&str; 4] = ["", "-", "nan", "n/a"];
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
        Latencies::fault(value).map_or(Ok(value), |cause| Err(fault(&cause)))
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
