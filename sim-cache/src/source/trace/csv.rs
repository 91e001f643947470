//! The plain trace: a table with the columns `core`, `op` and `address`.

use super::Entry;
use crate::input::numbers::whole;
use crate::input::rows::{Row, SEPARATORS};
use crate::input::{Fault, Lines, OPENING_LINES, quote};
use crate::model::engine::observer::Operation;

const COLUMNS: [&str; 3] = ["core", "op", "address"];

pub(crate) struct Reader<'a> {
    lines: Lines<'a>,
    row: Row,
    /// Where each of [`COLUMNS`] is, and how many fields the header has.
    columns: [usize; 3],
    width: usize,
    /// The line of the latest entry.
    pub(super) line: usize,
}

impl<'a> Reader<'a> {
    /// Skips whatever is above the header.
    pub(super) fn new(mut lines: Lines<'a>) -> Result<Self, Fault> {
        let mut rows: Vec<Row> = SEPARATORS.map(Row::new).into();
        let mut nearest: Option<Fault> = None;
        while let Some((line, text)) = lines.next()?.filter(|line| line.0 <= OPENING_LINES) {
            for (index, row) in rows.iter_mut().enumerate() {
                row.split(text.trim_start_matches('#'));
                let found: [Option<usize>; 3] = COLUMNS.map(|name| named(row, name).next());
                let missing: Vec<&str> = (COLUMNS.into_iter().zip(found))
                    .filter_map(|(name, column)| column.is_none().then_some(name))
                    .collect();
                // A sentence may have the three words in it, too.
                let is_prose: bool = SEPARATORS[index] == b' ' && row.len() > COLUMNS.len();
                match (found, &missing[..]) {
                    _ if is_prose => {}
                    ([Some(core), Some(op), Some(address)], _) => {
                        let row: Row = rows.swap_remove(index);
                        return Self::below_header(lines, row, [core, op, address], line);
                    }
                    (_, [name]) => {
                        let cause: String = format!("the header has no column '{name}'");
                        nearest.get_or_insert(Fault::at(line, cause));
                    }
                    _ if !text.starts_with('#') && access(row, [0, 1, 2]).is_ok() => {
                        let fault: Fault = Fault::at(line, "an access comes before any header");
                        return Err(expecting_header(nearest.unwrap_or(fault)));
                    }
                    _ => {}
                }
            }
        }
        let fault: Fault = nearest.unwrap_or_else(|| Fault::at(1, "there is no header"));
        Err(expecting_header(fault))
    }

    fn below_header(
        lines: Lines<'a>,
        row: Row,
        columns: [usize; 3],
        line: usize,
    ) -> Result<Self, Fault> {
        match COLUMNS.iter().find(|name| named(&row, name).count() > 1) {
            Some(name) => Err(Fault::at(
                line,
                format!("the header has two columns '{name}'"),
            )),
            None => Ok(Self {
                lines,
                width: row.len(),
                row,
                columns,
                line,
            }),
        }
    }

    /// The next access and its core, or `None` at the end.
    pub(super) fn next(&mut self) -> Result<Option<(usize, Entry)>, Fault> {
        while let Some(line) = self.row.read(&mut self.lines)? {
            self.line = line;
            let (row, width): (&Row, usize) = (&self.row, self.width);
            let is_name =
                |(name, column): (&&str, usize)| row.field(column).eq_ignore_ascii_case(name);
            match access(row, self.columns) {
                Ok(_) if (width..row.len()).any(|spare| !row.field(spare).is_empty()) => {
                    let count: usize = row.len();
                    let cause: String =
                        format!("the row has {count} fields, but the header {width}");
                    return Err(Fault::at(line, cause));
                }
                Ok(access) => return Ok(Some(access)),
                // Files that were joined repeat their header.
                Err(_) if COLUMNS.iter().zip(self.columns).all(is_name) => {}
                Err(cause) => return Err(Fault::at(line, cause)),
            }
        }
        Ok(None)
    }
}

fn named<'a>(row: &'a Row, name: &'a str) -> impl Iterator<Item = usize> {
    (0..row.len()).filter(move |&column| row.field(column).eq_ignore_ascii_case(name))
}

fn expecting_header(Fault { line, cause }: Fault) -> Fault {
    let cause: String = format!(
        "{cause}; expected core,op,address in the first {OPENING_LINES} lines, or a recorded trace"
    );
    Fault { line, cause }
}

fn access(row: &Row, columns: [usize; 3]) -> Result<(usize, Entry), String> {
    const OPERATIONS: [(&str, Operation); 3] = [
        ("r", Operation::Load),
        ("w", Operation::Store),
        ("rmw", Operation::Rmw),
    ];
    let fields: [&str; 3] = columns.map(|column| row.field(column));
    let wrong = |index: usize, allowed: &str| match (COLUMNS[index], fields[index]) {
        (name, "") => format!("{name} is missing"),
        (name, field) => format!("{name} is {}, but must be {allowed}", quote(field)),
    };
    let [core, op, address]: [&str; 3] = fields;
    let core: usize = (whole(core).and_then(|core| core.try_into().ok()))
        .ok_or_else(|| wrong(0, "a whole number from 0"))?;
    let known = OPERATIONS.iter().find(|it| it.0.eq_ignore_ascii_case(op));
    let entry: Entry = Entry::Access {
        operation: known.ok_or_else(|| wrong(1, "r, w or rmw"))?.1,
        address: whole(address).ok_or_else(|| match address.contains("E+") {
            true => wrong(
                2,
                "exact; a spreadsheet has rounded it, so keep that column as text",
            ),
            false => wrong(2, "a 64-bit number: decimal, or hex after 0x"),
        })?,
        source: None,
        repeats: 0,
    };
    Ok((core, entry))
}
