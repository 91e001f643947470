//! Results as a table for people, or as JSON or CSV for programs.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::{Map, Value};

use crate::table::{Column, Table, fields};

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
}
