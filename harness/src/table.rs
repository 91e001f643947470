//! Text in rows and columns.

use serde::Serialize;
use serde_json::{Map, Value};

/// A column of a table: the row's field, its title, and the decimals of its fractions.
#[derive(Clone, Copy, Debug)]
pub struct Column(pub &'static str, pub &'static str, pub usize);

/// See [`Table::by`].
pub type Cells<'a, R> = (&'a str, fn(&R) -> String);

/// Text in rows and columns. A column is set to the right if its cells start with digits.
#[derive(Clone, Debug)]
pub struct Table {
    rows: Vec<Vec<String>>,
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

    /// A row for each of `rows`. Each column has a title, and says what a row's cell is.
    pub fn by<'a, R: 'a>(rows: impl IntoIterator<Item = &'a R>, columns: &[Cells<'_, R>]) -> Self {
        let mut table: Self = Self::new(columns.iter().map(|column| column.0));
        for row in rows {
            table.push(columns.iter().map(|column| column.1(row)));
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

    /// The titles, and then the rows.
    pub fn rows(&self) -> &[Vec<String>] {
        &self.rows
    }

    /// Whether every cell under the title is a number, or empty.
    pub fn is_numeric(&self, column: usize) -> bool {
        self.cells(column).skip(1).all(|cell| {
            let mut rest = cell.trim_start_matches(['-', '+', '±', '<', '>']).chars();
            rest.next().is_none_or(|first| first.is_ascii_digit())
        })
    }
}

pub(crate) fn fields(row: &impl Serialize) -> Map<String, Value> {
    match serde_json::to_value(row) {
        Ok(Value::Object(fields)) => fields,
        other => panic!("a result must serialize as an object, not as {other:?}"),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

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
