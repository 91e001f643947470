//! The plain trace: a table of core, operation and address, with a header or without.

use sim_text::rows::{Row, SEPARATORS};
use sim_text::{Fault, Lines, OPENING_LINES, quote};

use super::Entry;
use super::columns::{self, Columns, Reading};
use super::words::{self, Base, COLUMNS};

pub(crate) struct Reader<'a> {
    lines: Lines<'a>,
    row: Row,
    layout: Layout,
    base: Option<Base>,
    /// The line of the latest entry.
    pub(super) line: usize,
}

struct Layout {
    separator: u8,
    columns: Reading,
    /// How many fields the header or first row has.
    width: usize,
    /// How many lines stand above the first row.
    skipped: usize,
    has_header: bool,
    names_threads: bool,
    remark: Option<String>,
}

impl Layout {
    fn find(lines: &Lines<'_>) -> Result<Self, Fault> {
        let mut rows: Vec<Row> = SEPARATORS.map(Row::new).into();
        let mut nearest: Option<Fault> = None;
        for (line, text) in (1..).zip(lines.opening()) {
            for (row, separator) in rows.iter_mut().zip(SEPARATORS) {
                row.split(text.trim_start_matches('#'));
                let layout = |columns: Reading, has_header: bool| Self {
                    separator,
                    columns,
                    width: row.width(),
                    skipped: line - usize::from(!has_header),
                    has_header,
                    names_threads: words::names_threads(row.field(columns[0])),
                    remark: None,
                };
                let found: [Vec<usize>; 3] = [0, 1, 2].map(|column| named(row, column));
                let missing: Vec<usize> = (0..3).filter(|&it| found[it].is_empty()).collect();
                // A sentence may have the three words in it, too.
                let others: usize = row
                    .fields()
                    .filter(|it| words::column(it).is_none())
                    .count();
                let is_prose: bool = separator == b' '
                    && others > 1
                    && accesses(lines, line, separator)
                        .first()
                        .is_none_or(|it| it.len() != row.width());
                if let Some(twice) =
                    (0..3).find(|&it| found[it].len() > 1 && missing.is_empty() && !is_prose)
                {
                    let cause: String = format!("the header has two columns '{}'", COLUMNS[twice]);
                    return Err(Fault::at(line, cause));
                }
                match missing[..] {
                    [] if !is_prose => return Ok(layout(found.map(|it| it[0]), true)),
                    [column] if !is_prose => {
                        let cause: String =
                            format!("the header has no column '{}'", COLUMNS[column]);
                        nearest.get_or_insert(Fault::at(line, cause));
                    }
                    _ => {}
                }
                if !text.starts_with('#') && columns::is_access(&Vec::from_iter(row.fields())) {
                    nearest.map_or(Ok(()), |it| Err(expecting(it)))?;
                    let columns: Columns =
                        Columns::of(&accesses(lines, line - 1, separator), separator);
                    let reading: Reading =
                        columns.reading().map_err(|cause| Fault::at(line, cause))?;
                    return Ok(Self {
                        remark: columns.remark(reading),
                        ..layout(reading, false)
                    });
                }
            }
        }
        Err(expecting(nearest.unwrap_or_else(|| {
            Fault::at(1, "there is no header and no access")
        })))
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

/// The fields of the rows in sight that are accesses, after so many lines.
fn accesses(lines: &Lines<'_>, skipped: usize, separator: u8) -> Vec<Vec<String>> {
    let mut row: Row = Row::new(separator);
    let fields = |line: &str| {
        row.split(line);
        columns::is_access(&Vec::from_iter(row.fields()))
            .then(|| row.fields().map(str::to_owned).collect())
    };
    lines.opening().skip(skipped).filter_map(fields).collect()
}

fn expecting(Fault { line, cause }: Fault) -> Fault {
    let cause: String = format!(
        "{cause}; expected core,op,address in the first {OPENING_LINES} lines, a recorded trace, or \
         the output of pinatrace or DynamoRIO's view"
    );
    Fault { line, cause }
}

impl<'a> Reader<'a> {
    /// Skips whatever is above the first row. With no `base`, the first rows may show one.
    pub(super) fn new(mut lines: Lines<'a>, base: Option<Base>) -> Result<Self, Fault> {
        let layout: Layout = Layout::find(&lines)?;
        let mut row: Row = Row::new(layout.separator);
        let address = |line: &str| {
            row.split(line);
            let is_access: bool = words::operation(row.field(layout.columns[1])).is_some();
            is_access.then(|| row.field(layout.columns[2]).to_owned())
        };
        let addresses: Vec<String> = lines
            .opening()
            .skip(layout.skipped)
            .filter_map(address)
            .collect();
        for _ in 0..layout.skipped {
            lines.next_line()?;
        }
        Ok(Self {
            lines,
            row: Row::new(layout.separator),
            base: base.or_else(|| Base::shown_by(&addresses)),
            line: layout.skipped,
            layout,
        })
    }

    pub(super) fn names_threads(&self) -> bool {
        self.layout.names_threads
    }

    pub(super) fn remark(&self) -> Option<String> {
        self.layout.remark.clone()
    }

    /// The next access and its core, or `None` at the end.
    pub(super) fn next(&mut self) -> Result<Option<(usize, Entry)>, Fault> {
        while let Some(line) = self.row.read(&mut self.lines)? {
            self.line = line;
            let (row, width): (&Row, usize) = (&self.row, self.layout.width);
            let is_name = |(column, &index): (usize, &usize)| {
                words::column(row.field(index)).is_some_and(|it| it.0 == column)
            };
            match self.access() {
                Ok(_) if (width..row.width()).any(|spare| !row.field(spare).is_empty()) => {
                    let first: &str = if self.layout.has_header {
                        "header"
                    } else {
                        "first"
                    };
                    let cause: String = format!(
                        "the row has {} fields, but the {first} {width}",
                        row.width()
                    );
                    return Err(Fault::at(line, cause));
                }
                Ok(access) => return Ok(Some(access)),
                // Files that were joined repeat their header.
                Err(_) if self.layout.columns.iter().enumerate().all(is_name) => {}
                Err(cause) => return Err(Fault::at(line, cause)),
            }
        }
        Ok(None)
    }

    fn access(&self) -> Result<(usize, Entry), String> {
        let fields: [&str; 3] = self.layout.columns.map(|column| self.row.field(column));
        let wrong = |index: usize, allowed: &str| match (COLUMNS[index], fields[index]) {
            (name, "") => format!("{name} is missing"),
            (name, field) => format!("{name} is {}, but must be {allowed}", quote(field)),
        };
        let core: usize =
            words::core(fields[0]).ok_or_else(|| wrong(0, "a whole number from 0"))?;
        let operation = words::operation(fields[1]).ok_or_else(|| wrong(1, "r, w or rmw"))?;
        if fields[2].is_empty() {
            return Err(wrong(2, ""));
        }
        let address: u64 = words::address(fields[2], self.base, self.layout.has_header)?;
        Ok((core, Entry::access(operation, address)))
    }
}
