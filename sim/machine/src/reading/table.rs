//! The numbers in a latency matrix's text, before it is known what they stand for.

use sim_text::numbers::{Marks, decimal};
use sim_text::rows::{Row, SEPARATORS};
use sim_text::{Fault, Lines, OPENING_LINES, quote};

use crate::limits::MAX_CPUS;

#[derive(Default)]
pub(super) struct Table {
    pub(super) rows: Vec<Numbers>,
    /// Whether a row of separators alone stands above them.
    pub(super) has_blank_row: bool,
    /// Why the last line above them was taken for a title.
    pub(super) title: Option<Fault>,
}

pub(super) struct Numbers {
    pub(super) line: usize,
    /// Without the gaps at the end.
    pub(super) cells: Vec<Option<f64>>,
    /// With them.
    pub(super) width: usize,
    /// Whether a word such as `CPU` shows it to be a heading.
    pub(super) is_heading: bool,
    /// Whether it starts with such as `CPU3`.
    pub(super) has_label: bool,
}

enum Field {
    Gap,
    /// With its decimal mark, if it has one.
    Number(f64, Option<char>),
    /// Such as `CPU 3`.
    Label(u32),
    /// `CPU` or `core` alone.
    Corner,
    Other,
}

impl Field {
    fn of(text: &str) -> Self {
        const GAPS: [&str; 6] = ["", "-", "x", "nan", "na", "n/a"];
        let is_any = |word: &str, all: &[&str]| all.iter().any(|it| it.eq_ignore_ascii_case(word));
        let word: &str = text.trim_end_matches(|letter: char| letter.is_ascii_digit());
        if is_any(text, &GAPS) {
            Self::Gap
        } else if is_any(word.trim_end(), &["cpu", "core"]) {
            text[word.len()..].parse().map_or(Self::Corner, Self::Label)
        } else {
            decimal(mean(text)).map_or(Self::Other, |(value, mark)| Self::Number(value, mark))
        }
    }

    fn is_number(&self) -> bool {
        matches!(self, Self::Number(..) | Self::Label(_))
    }
}

/// Without the gaps at the end. Between spaces, the unit of `40 ns` is a field but no cell.
fn cells(row: &Row) -> impl Iterator<Item = &str> {
    (row.fields().take(row.filled_width())).filter(|&text| row.separator != b' ' || text != "ns")
}

/// Of `52±6`, whose sign a legacy code page may have mangled.
fn mean(text: &str) -> &str {
    (text.split_once(['±', char::REPLACEMENT_CHARACTER]))
        .filter(|(_, spread)| decimal(spread).is_some())
        .map_or(text, |(mean, _)| mean)
}

impl Table {
    pub(super) fn read(mut lines: Lines<'_>) -> Result<Self, Fault> {
        refuse_memory_latencies(&lines)?;
        refuse_other_units(&lines)?;
        let mut row: Row = Row::new(separator(&lines));
        let (mut table, mut marks): (Self, Marks) = Default::default();
        while let Some(line) = row.read(&mut lines)? {
            let is_first: bool = table.rows.is_empty();
            if row.filled_width() == 0 {
                table.has_blank_row |= is_first && row.width() > 1;
                continue;
            }
            // One more of each is room for the CPUs' numbers.
            if table.rows.len() > MAX_CPUS || cells(&row).count() > MAX_CPUS + 1 {
                let cause: String = format!("the matrix is over the limit of {MAX_CPUS} CPUs");
                return Err(Fault::at(line, cause));
            }
            match Numbers::of(&row, line, is_first, &mut marks) {
                Ok(numbers) => table.rows.push(numbers),
                Err(fault) if is_first && line < OPENING_LINES && is_title(&row) => {
                    (table.title, marks) = (Some(fault), Marks::default());
                }
                Err(_) if is_trailer(&row) => break,
                Err(fault) => return Err(fault),
            }
        }
        if table.rows.is_empty() {
            let mut fault: Fault = table.title.unwrap_or(Fault::at(1, "there are no numbers"));
            fault.cause += "; expected a latency matrix or a TOML machine file";
            return Err(fault);
        }
        marks.check().map(|()| table)
    }
}

impl Numbers {
    fn of(row: &Row, line: usize, is_first: bool, marks: &mut Marks) -> Result<Self, Fault> {
        const UNCLEAR: &str =
            "is unclear; write it with no thousands mark, or with another decimal";
        const SPLIT: &str = "is a cell by itself, since spaces separate them; write CPU0 for CPU 0";
        let count: usize = cells(row).count();
        let mut numbers: Self = Self {
            line,
            cells: Vec::with_capacity(count),
            width: count + row.width() - row.filled_width(),
            is_heading: false,
            has_label: false,
        };
        for (column, text) in cells(row).enumerate() {
            let fault = |cause: &str| {
                let place: String = format!("{} in column {}", quote(text), column + 1);
                Fault::at(line, format!("{place} {cause}"))
            };
            let is_corner: bool = is_first && column == 0 && count > 2;
            numbers.cells.push(match Field::of(text) {
                Field::Gap => None,
                Field::Number(value, mark) => {
                    mark.inspect(|&mark| marks.see(mean(text), mark, || fault(UNCLEAR)));
                    Some(value)
                }
                Field::Label(cpu) if is_first || column == 0 => {
                    numbers.has_label |= column == 0;
                    numbers.is_heading |= column > 0;
                    Some(cpu.into())
                }
                Field::Corner if is_corner => {
                    numbers.is_heading = true;
                    None
                }
                Field::Corner if row.separator == b' ' => return Err(fault(SPLIT)),
                Field::Other if is_corner && text.starts_with(char::is_alphabetic) => None,
                _ => return Err(fault("is not a number of nanoseconds")),
            });
        }
        while numbers.cells.pop_if(|cell| cell.is_none()).is_some() {}
        Ok(numbers)
    }
}

/// A row that is mostly numbers, or numbers and their unit, is a row of the matrix with a bad cell.
fn is_title(row: &Row) -> bool {
    let is_word = |text: &&str| text.starts_with(char::is_alphabetic);
    let is_number = |text: &&str| Field::of(text).is_number();
    // A bad cell can also lead to the wrong separator, which leaves the whole row in one field.
    let parts = || row.fields().flat_map(str::split_whitespace);
    let words: Vec<&str> = parts().filter(|it| is_word(it) && !is_number(it)).collect();
    let repeats_unit: bool = words.len() > 1
        && words.iter().all(|it| *it == words[0])
        && parts().filter(is_number).count() >= words.len()
        && !matches!(Field::of(words[0]), Field::Corner);
    !repeats_unit
        && row.fields().filter(is_number).count() <= row.fields().filter(is_word).count()
        && (parts().any(|it| is_word(&it)) || !parts().any(|it| is_number(&it)))
}

/// What tools print after the table: core-to-core-latency's summary, Chips and Cheese's table for
/// another line, and the end of c2clat's data for gnuplot.
fn is_trailer(row: &Row) -> bool {
    const SUMMARIES: [&str; 3] = ["minlatency", "maxlatency", "meanlatency"];
    let text: String = String::from_iter(row.fields()).replace(' ', "");
    (SUMMARIES.iter().chain(&["cachelineoffset", "eod"]))
        .any(|start| text.to_ascii_lowercase().starts_with(start))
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

/// A title or a heading that gives another unit, and not nanoseconds too.
fn refuse_other_units(lines: &Lines<'_>) -> Result<(), Fault> {
    const OTHERS: &str =
        "cycles cyc clocks clk ticks ps picoseconds us µs μs microseconds ms milliseconds";
    let line_with = |units: &str| {
        // A unit stands first on its line, in brackets, or after "in".
        let has_unit = |line: &str| {
            let line: String = format!("in {}", line.to_lowercase().replace(['(', '['], " in "));
            let words = line.split(|it: char| !it.is_alphanumeric());
            let words: Vec<&str> = words.filter(|it| !it.is_empty()).collect();
            (words.windows(2)).any(|it| it[0] == "in" && units.split(' ').any(|unit| unit == it[1]))
        };
        lines.opening().position(has_unit)
    };
    let cause: &str = "this names another unit, but latencies must be in nanoseconds; convert them, \
                       and write 'ns' in its place";
    match (line_with(OTHERS), line_with("ns nanoseconds")) {
        (Some(index), None) => Err(Fault::at(index + 1, cause)),
        _ => Ok(()),
    }
}

/// The one that gives the most numbers in rows that have nothing else.
fn separator(lines: &Lines<'_>) -> u8 {
    let numbers = |&separator: &u8| {
        let mut row: Row = Row::new(separator);
        let count = |line: &str| {
            row.split(line);
            let number = |text: &str| match Field::of(text) {
                Field::Other => None,
                field => Some(usize::from(field.is_number())),
            };
            cells(&row).map(number).sum::<Option<usize>>()
        };
        lines.opening().filter_map(count).sum::<usize>()
    };
    // Of several that are as good, this gives the last.
    let best: Option<u8> = SEPARATORS.into_iter().rev().max_by_key(numbers);
    best.expect("there are separators")
}
