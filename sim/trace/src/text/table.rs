//! The plain trace: a table of core, operation, address and perhaps size.

use sim_text::numbers::{after_hex_prefix, whole};
use sim_text::rows::{Row, SEPARATORS};
use sim_text::{Fault, Lines, OPENING_LINES, quote};

use super::access::{Play, TextAccess};
use super::words::{self, ADDRESS, Base, COLUMNS, CORE, OP, SIZE};

struct Layout {
    separator: u8,
    /// Where each of [`COLUMNS`] is.
    columns: [Option<usize>; 4],
    /// How many fields the header has.
    width: usize,
    /// How many lines stand above the first row.
    skipped: usize,
    names_threads: bool,
}

impl Layout {
    fn find(lines: &Lines<'_>) -> Result<Self, Fault> {
        let mut rows: [Row; _] = SEPARATORS.map(Row::new);
        let (mut headers, mut faults): (Vec<Self>, Vec<Fault>) = Default::default();
        for (line, text) in (1..).zip(lines.opening()) {
            for row in &mut rows {
                row.split(text.trim_start_matches('#'));
            }
            match rows.iter().find_map(|row| Self::of_header(row, line)) {
                Some(Ok(header)) => headers.push(header),
                Some(Err(cause)) => faults.push(Fault::at(line, cause)),
                None if text.starts_with('#') => {}
                None => match rows.iter().find(|row| is_like_an_access(row)) {
                    Some(row) if headers.is_empty() && faults.is_empty() => {
                        return Self::without_header(lines, row, line);
                    }
                    Some(_) => break,
                    None => {}
                },
            }
        }
        // A title may have the names in it too, but between spaces, and among more words.
        let header: Option<Self> =
            (headers.into_iter()).min_by_key(|it| (it.separator == b' ', it.width));
        let nothing: String = format!(
            "there is no header and no access; expected core,op,address in the first \
             {OPENING_LINES} lines, a recorded trace, or the output of pinatrace or DynamoRIO's view"
        );
        header.ok_or_else(|| faults.pop().unwrap_or(Fault::at(1, nothing)))
    }

    /// `None` unless `row` names two of the columns that are needed.
    fn of_header(row: &Row, line: usize) -> Option<Result<Self, String>> {
        let found: [Vec<usize>; 4] = std::array::from_fn(|column| named(row, column));
        let missing: Vec<usize> = (CORE..SIZE).filter(|&it| found[it].is_empty()).collect();
        let twice: Option<usize> = found.iter().position(|places| places.len() > 1);
        let unclear: Option<&str> = row.fields().find(|it| words::may_name_size(it));
        Some(
            match (
                &missing[..],
                twice,
                unclear.filter(|_| found[SIZE].is_empty()),
            ) {
                ([_, _, ..], ..) => return None,
                (&[column], ..) => Err(format!("the header has no column '{}'", COLUMNS[column])),
                (_, Some(column), _) => {
                    Err(format!("the header has two columns '{}'", COLUMNS[column]))
                }
                ([], None, Some(name)) => Err(format!(
                    "call the column {} 'size' if it has the bytes of each access, and 'other' if not",
                    quote(name)
                )),
                ([], None, None) => Ok(Self {
                    separator: row.separator,
                    names_threads: words::names_threads(row.field(found[CORE][0])),
                    columns: found.map(|places| places.first().copied()),
                    width: row.width(),
                    skipped: line,
                }),
            },
        )
    }

    /// A number in any other place could be a core, a size or a time.
    fn without_header(lines: &Lines<'_>, first: &Row, line: usize) -> Result<Self, Fault> {
        /// So many numbers that only rise may be times.
        const CLOCK_ROWS: usize = 16;
        let layout: Self = Self {
            separator: first.separator,
            columns: [Some(CORE), Some(OP), Some(ADDRESS), None],
            width: SIZE,
            skipped: line - 1,
            names_threads: false,
        };
        let cores: Vec<String> = layout.opening(lines, CORE);
        let times: Vec<u64> = cores.iter().filter_map(|it| whole(it)).collect();
        let is_in_order: bool = first.filled_width() == layout.width
            && words::operation(first.field(OP)).is_some()
            && after_hex_prefix(first.field(CORE)).is_none();
        let longest = |words: &[String]| words.iter().map(String::len).max();
        let addresses: Vec<String> = layout.opening(lines, ADDRESS);
        let has_prefix: bool = after_hex_prefix(first.field(ADDRESS)).is_some();
        let doubt: &str = if !is_in_order {
            "the columns are not just core, op and address, in that order"
        } else if !has_prefix && longest(&cores) > longest(&addresses) {
            "the first column may be the core, or else the address"
        } else if times.len() >= CLOCK_ROWS && times.is_sorted_by(|a, b| a < b) {
            "the first column may be the core, or else a time"
        } else {
            return Ok(layout);
        };
        let cause: String = format!(
            "there is no header, and {doubt}; put a line above this one that calls each column \
             core, thread, op, address, size or other"
        );
        Err(Fault::at(line, cause))
    }

    fn field<'a>(&self, row: &'a Row, column: usize) -> &'a str {
        self.columns[column].map_or("", |index| row.field(index))
    }

    /// One column of the accesses that are in sight.
    fn opening(&self, lines: &Lines<'_>, column: usize) -> Vec<String> {
        let mut row: Row = Row::new(self.separator);
        let field = |line: &str| {
            row.split(line);
            words::operation(self.field(&row, OP)).map(|_| self.field(&row, column).to_owned())
        };
        Vec::from_iter(lines.opening().skip(self.skipped).filter_map(field))
    }

    fn access(&self, row: &Row, base: Option<Base>) -> Result<TextAccess, String> {
        let field = |column: usize| match self.field(row, column) {
            "" => Err(format!("{} is missing", COLUMNS[column])),
            field => Ok(field),
        };
        let wrong = |column: usize, allowed: &str| {
            let (name, found): (&str, String) = (COLUMNS[column], quote(self.field(row, column)));
            format!("{name} is {found}, but must be {allowed}")
        };
        let (found, width): (usize, usize) = (row.filled_width(), self.width);
        if found > width {
            return Err(format!(
                "the row has {found} fields, but the table {width} columns"
            ));
        }
        Ok(TextAccess {
            thread: words::core(field(CORE)?)
                .ok_or_else(|| wrong(CORE, "a whole number from 0"))?,
            is_id: self.names_threads,
            operation: words::operation(field(OP)?).ok_or_else(|| wrong(OP, "r, w or rmw"))?,
            address: words::address(field(ADDRESS)?, base)?,
            bytes: match self.columns[SIZE] {
                Some(_) => whole(field(SIZE)?).ok_or_else(|| wrong(SIZE, "a number of bytes"))?,
                None => 1,
            },
        })
    }

    /// Files that were joined repeat their header.
    fn is_header(&self, row: &Row) -> bool {
        (CORE..SIZE).all(|it| words::column(self.field(row, it)).is_some_and(|name| name.0 == it))
    }
}

/// The fields with the best name for a column. So `cpu` wins over `thread`, and `op` over `type`.
fn named(row: &Row, column: usize) -> Vec<usize> {
    let rank = |index: usize| words::column(row.field(index)).filter(|it| it.0 == column);
    let best: Option<(usize, usize)> = (0..row.width()).filter_map(rank).min();
    (0..row.width())
        .filter(|&index| best.is_some() && rank(index) == best)
        .collect()
}

/// Whether it is no title, even if one of its fields is bad or they are in another order.
fn is_like_an_access(row: &Row) -> bool {
    let is_number = |field: &str| words::core(field).is_some() || words::is_hex(field);
    let is_operation = |field: &str| words::operation(field).is_some();
    let numbers: usize = row.fields().filter(|it| is_number(it)).count();
    let operations: usize = usize::from(row.fields().any(is_operation));
    match row.filled_width() {
        0..2 => false,
        2 => numbers > 0 && operations > 0,
        3 => numbers + operations > 1,
        // An access may be followed by a remark of any length.
        _ if is_number(row.field(CORE)) && is_operation(row.field(OP)) => true,
        width => operations > 0 && 2 * numbers >= width,
    }
}

/// Skips whatever is above the first row. With no `base`, the first rows may show one.
pub(super) fn read(mut lines: Lines<'_>, base: Option<Base>, play: Play<'_>) -> Result<(), Fault> {
    let layout: Layout = Layout::find(&lines)?;
    let base: Option<Base> = base.or_else(|| Base::shown_by(&layout.opening(&lines, ADDRESS)));
    for _ in 0..layout.skipped {
        lines.next_line()?;
    }
    let mut row: Row = Row::new(layout.separator);
    while let Some(line) = row.read(&mut lines)? {
        if let Err(cause) = layout.access(&row, base).and_then(&mut *play)
            && row.filled_width() > 0
            && !layout.is_header(&row)
        {
            return Err(Fault::at(line, cause));
        }
    }
    Ok(())
}
