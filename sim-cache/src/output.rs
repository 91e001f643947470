//! Results as a table for people, or as JSON or CSV for programs.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::{Map, Value};

/// The version of every JSON result. Fields may be added without changing it.
const VERSION: u32 = 1;

/// How results are printed.
#[derive(clap::ValueEnum, Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    /// Aligned columns
    #[default]
    Table,
    /// One object with `version`, `configuration` and `results`
    Json,
    /// A header, then one line for each result
    Csv,
}

/// A column of a table: the row's field, its title, and the decimals of its fractions.
#[derive(Clone, Copy, Debug)]
pub struct Column(pub &'static str, pub &'static str, pub usize);

/// Text in rows and columns. A column is set to the right if its cells start with digits.
#[derive(Clone, Debug)]
pub struct Table {
    /// The first row holds the titles.
    pub(crate) rows: Vec<Vec<String>>,
}

impl Table {
    /// A table with these titles and no rows.
    pub fn new(titles: impl IntoIterator<Item = impl ToString>) -> Self {
        let mut table: Self = Self { rows: Vec::new() };
        table.push(titles);
        table
    }

    /// The given columns of `rows`, each of which serializes as an object.
    pub fn of(columns: &[Column], rows: &[impl Serialize]) -> Self {
        let mut table: Self = Self::new(columns.iter().map(|column| column.1));
        for row in rows.iter().map(fields) {
            table.push(columns.iter().map(|&Column(field, _, decimals)| {
                match row.get(field).unwrap_or(&Value::Null) {
                    Value::Null => "-".to_owned(),
                    Value::String(text) => text.clone(),
                    Value::Number(number) if number.is_f64() => {
                        format!("{:.decimals$}", number.as_f64().unwrap_or(f64::NAN))
                    }
                    other => other.to_string(),
                }
            }));
        }
        table
    }

    /// Adds a row.
    pub fn push(&mut self, cells: impl IntoIterator<Item = impl ToString>) {
        let printable = |cell: String| cell.replace(char::is_control, " ");
        let cells = cells.into_iter().map(|cell| printable(cell.to_string()));
        self.rows.push(cells.collect());
    }

    /// Aligned plain text.
    pub fn text(&self) -> String {
        let layout: Vec<(usize, bool)> = (0..self.rows[0].len())
            .map(|column| {
                let widths = self.cells(column).map(|cell| cell.chars().count());
                (widths.max().unwrap_or(0), self.is_numeric(column))
            })
            .collect();
        let line = |row: &Vec<String>| {
            let cells = row.iter().zip(&layout).map(|(cell, layout)| match *layout {
                (width, true) => format!("{cell:>width$}"),
                (width, false) => format!("{cell:<width$}"),
            });
            cells
                .collect::<Vec<String>>()
                .join("  ")
                .trim_end()
                .to_owned()
                + "\n"
        };
        self.rows.iter().map(line).collect()
    }

    /// A Markdown table.
    pub fn markdown(&self) -> String {
        let line = |row: &Vec<String>| {
            let cells = row.iter().map(|cell| cell.replace('|', "\\|"));
            format!("| {} |\n", cells.collect::<Vec<String>>().join(" | "))
        };
        let rule: String = (0..self.rows[0].len())
            .map(|column| {
                if column > 0 && self.is_numeric(column) {
                    "--:|"
                } else {
                    "---|"
                }
            })
            .collect();
        let body: String = self.rows[1..].iter().map(line).collect();
        format!("{}|{rule}\n{body}", line(&self.rows[0]))
    }

    fn cells(&self, column: usize) -> impl Iterator<Item = &String> {
        self.rows.iter().filter_map(move |row| row.get(column))
    }

    pub(crate) fn is_numeric(&self, column: usize) -> bool {
        self.cells(column).skip(1).all(|cell| {
            let mut rest = cell.trim_start_matches(['-', '+', '±', '<', '>']).chars();
            rest.next().is_none_or(|first| first.is_ascii_digit())
        })
    }
}

/// `results` in `format`. A table shows only `columns`, and CSV every field that is not a list.
pub fn render(
    format: Format,
    configuration: &impl Serialize,
    columns: &[Column],
    results: &[impl Serialize],
) -> String {
    match format {
        Format::Table => Table::of(columns, results).text(),
        Format::Json => {
            json(&serde_json::json!({ "configuration": configuration, "results": results }))
        }
        Format::Csv => csv(&results.iter().map(fields).collect::<Vec<_>>()),
    }
}

/// `document`, which serializes as an object, with `version` in front.
pub fn json(document: &impl Serialize) -> String {
    let mut object: Map<String, Value> = Map::from_iter([("version".to_owned(), VERSION.into())]);
    object.extend(fields(document));
    format!("{:#}\n", Value::Object(object))
}

/// Writes to standard output. A reader that has gone, such as `head`, is no error.
pub fn print(text: &str) -> io::Result<()> {
    let mut stdout: io::StdoutLock<'_> = io::stdout().lock();
    match stdout
        .write_all(text.as_bytes())
        .and_then(|()| stdout.flush())
    {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result,
    }
}

fn fields(row: &impl Serialize) -> Map<String, Value> {
    match serde_json::to_value(row) {
        Ok(Value::Object(fields)) => fields,
        other => panic!("a result must serialize as an object, not as {other:?}"),
    }
}

fn csv(rows: &[Map<String, Value>]) -> String {
    let mut names: Vec<&String> = Vec::new();
    for (name, value) in rows.iter().flatten() {
        if !value.is_array() && !value.is_object() && !names.contains(&name) {
            names.push(name);
        }
    }
    let cell = |value: Option<&Value>| match value {
        None | Some(Value::Null) => String::new(),
        // A spreadsheet would run it as a formula.
        Some(Value::String(text)) if text.starts_with(['=', '+', '-', '@', '\t', '\r']) => {
            format!("'{text}")
        }
        Some(Value::String(text)) => text.clone(),
        Some(other) => other.to_string(),
    };
    let mut writer: csv::Writer<Vec<u8>> = csv::Writer::from_writer(Vec::new());
    let header: Vec<String> = names.iter().map(|&name| name.clone()).collect();
    let records = rows
        .iter()
        .map(|row| names.iter().map(|&name| cell(row.get(name))).collect());
    for record in std::iter::once(header).chain(records) {
        writer
            .write_record(record)
            .expect("records are of one length");
    }
    let bytes: Vec<u8> = writer.into_inner().expect("writing to memory succeeds");
    String::from_utf8(bytes).expect("every field is text")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn text_stays_text_in_csv() {
        let rows = [json!({"lock": "=1+1", "note": "a,\"b\"", "ns": -1.5, "samples": [1]})];
        assert_eq!(
            render(Format::Csv, &(), &[], &rows),
            "lock,note,ns\n'=1+1,\"a,\"\"b\"\"\",-1.5\n"
        );
    }

    #[test]
    fn numbers_are_rounded_and_set_to_the_right() {
        let rows = [
            json!({"lock": "mcs", "ns": 1.26}),
            json!({"lock": "ticket"}),
        ];
        let table = Table::of(&[Column("lock", "lock", 0), Column("ns", "time", 1)], &rows);
        assert_eq!(table.text(), "lock    time\nmcs      1.3\nticket     -\n");
        assert_eq!(
            table.markdown(),
            "| lock | time |\n|---|--:|\n| mcs | 1.3 |\n| ticket | - |\n"
        );
    }
}
