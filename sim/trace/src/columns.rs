//! Which column is which, in a table that has no header.

use sim_text::numbers::{after_hex_prefix, whole};
use sim_text::quote;

use super::words::{self, Base, COLUMNS};

/// So many numbers that only rise are times, and no cores.
const ROWS_OF_A_CLOCK: usize = 16;

/// Where each of [`COLUMNS`] is.
pub(super) type Reading = [usize; 3];

pub(super) struct Columns {
    /// The first rows, by column. Each column has a field for every row.
    fields: Vec<Vec<String>>,
    separator: char,
}

fn is_address(field: &str) -> bool {
    [Base::Hex, Base::Decimal]
        .into_iter()
        .any(|base| words::address(field, Some(base), true).is_ok())
}

fn is_core(field: &str) -> bool {
    words::core(field).is_some() && after_hex_prefix(field).is_none()
}

/// Whether the fields have an operation, and two others that could be a core and an address.
pub(super) fn is_access(fields: &[&str]) -> bool {
    let count =
        |fields: &[&str], fits: fn(&str) -> bool| fields.iter().filter(|it| fits(it)).count();
    let has_all = |fields: &[&str]| {
        count(fields, |it| words::operation(it).is_some()) > 0
            && count(fields, |it| is_core(it) || is_address(it)) > 1
            && count(fields, is_core) > 0
    };
    // A title may have them too, but among more words.
    let is_prose: bool = 2 * count(fields, |it| it.starts_with(char::is_alphabetic)) > fields.len();
    has_all(&fields[..fields.len().min(COLUMNS.len())]) || (has_all(fields) && !is_prose)
}

impl Columns {
    /// The first row sets the width.
    pub(super) fn of(rows: &[Vec<String>], separator: u8) -> Self {
        let column = |index: usize| {
            rows.iter()
                .map(|row| row.get(index).cloned().unwrap_or_default())
                .collect()
        };
        Self {
            fields: (0..rows.first().map_or(0, Vec::len)).map(column).collect(),
            separator: separator.into(),
        }
    }

    /// Those whose first field fits, and most others. So a later bad field is reported as such.
    fn those(&self, fits: impl Fn(&str) -> bool) -> Vec<usize> {
        let is_one = |fields: &[String]| {
            fits(&fields[0]) && 2 * fields.iter().filter(|it| fits(it)).count() >= fields.len()
        };
        (0..self.fields.len())
            .filter(|&index| is_one(&self.fields[index]))
            .collect()
    }

    fn is_size(&self, index: usize, op: usize) -> bool {
        index > op && words::are_sizes(self.fields[index].iter().map(String::as_str))
    }

    fn is_clock(&self, index: usize) -> bool {
        let times: Vec<u64> = self.fields[index]
            .iter()
            .filter_map(|it| whole(it))
            .collect();
        let steps = || times.windows(2).map(|pair| pair[1].saturating_sub(pair[0]));
        times.len() >= ROWS_OF_A_CLOCK
            && steps().all(|step| step > 0)
            && steps().any(|step| step > 2)
    }

    fn readings(&self) -> Vec<Reading> {
        let prefer = |all: Vec<usize>, is_better: &dyn Fn(usize) -> bool| {
            let better: Vec<usize> = all.iter().copied().filter(|&it| is_better(it)).collect();
            if better.is_empty() { all } else { better }
        };
        let first = |index: usize| self.fields[index][0].as_str();
        let mut readings: Vec<Reading> = Vec::new();
        for op in self.those(|it| words::operation(it).is_some()) {
            let addresses: Vec<usize> = prefer(self.those(is_address), &|it| {
                after_hex_prefix(first(it)).is_some()
            });
            for address in addresses.into_iter().filter(|&it| it != op) {
                // Only a `0x` shows that an address stands before its core.
                let is_marked: bool = after_hex_prefix(first(address)).is_some();
                let mut cores: Vec<usize> = self.those(is_core);
                cores.retain(|&it| it != address && (is_marked || it < address));
                let cores: Vec<usize> =
                    prefer(cores, &|it| first(it).contains(char::is_alphabetic));
                readings.extend(cores.into_iter().map(|core| [core, op, address]));
            }
        }
        let uses_size =
            |&[core, op, address]: &Reading| self.is_size(core, op) || self.is_size(address, op);
        if !readings.iter().all(uses_size) {
            readings.retain(|it| !uses_size(it));
        }
        readings
    }

    /// The only one, or else why there is none.
    pub(super) fn reading(&self) -> Result<Reading, String> {
        let header = |reading: &Reading| format!("'{}'", self.header(*reading));
        match self.readings()[..] {
            [] => Err("there is no header, and no column that could be the core".to_owned()),
            [reading @ [core, op, _]] if self.is_size(core, op) || self.is_clock(core) => {
                Err(format!(
                    "there is no header, and column {} ({}) may be the core, or else a {}; if it is the core, put the line {} above the first row",
                    core + 1,
                    quote(&self.fields[core][0]),
                    if self.is_clock(core) { "time" } else { "size" },
                    header(&reading)
                ))
            }
            [only] => Ok(only),
            ref several => Err(format!(
                "there is no header, and the columns can be read as {}; put the right one above the first row",
                Vec::from_iter(several.iter().take(4).map(header)).join(" or ")
            )),
        }
    }

    /// It names the columns that are not read, too.
    fn header(&self, reading: Reading) -> String {
        let name = |index: usize| match reading.iter().position(|&it| it == index) {
            Some(column) => COLUMNS[column],
            None if self.is_size(index, reading[1]) => "size",
            None => "other",
        };
        Vec::from_iter((0..self.fields.len()).map(name)).join(&self.separator.to_string())
    }

    /// What the user should know of a reading that leaves columns out.
    pub(super) fn remark(&self, reading: Reading) -> Option<String> {
        (self.those(|it| !it.is_empty()).len() > COLUMNS.len()).then(|| {
            format!(
                "the trace has no header, and was read as '{}'. If that is wrong, put a header above the first row",
                self.header(reading)
            )
        })
    }
}
