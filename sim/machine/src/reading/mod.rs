//! Reads latency matrices and machine files as people really save them.

mod layout;
mod machine_file;
mod matrix;
mod table;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::ffi::OsStr;
use std::io::Read;
use std::path::Path;

use sim_text::{Fault, Lines, read_text};

use crate::{InvalidMachine, Machine};
use table::Table;

/// Room for the largest triangle at full precision.
const LARGEST_FILE: usize = 256 << 20;

/// Even the two CPUs of one core are several times as far apart.
const SHORTEST_NS: f64 = 1.0;

/// Reads a machine file or a latency matrix, which `path` names. It may come with a warning.
pub fn read(path: &Path, source: impl Read) -> Result<(Machine, Option<String>), Fault> {
    let fault = |InvalidMachine { line, cause }: InvalidMachine| Fault { line, cause };
    let text: String = read_text(source, LARGEST_FILE)?;
    let extension: &OsStr = path.extension().unwrap_or_default();
    if text.trim().is_empty() {
        return Err(Fault::at(1, "the file is empty"));
    } else if extension.eq_ignore_ascii_case("toml") || machine_file::is_one(&text) {
        let strict: String = machine_file::tidy(&text)?;
        return Ok((Machine::from_toml(&strict).map_err(fault)?, None));
    }
    let name: Cow<'_, str> = path.file_stem().unwrap_or_default().to_string_lossy();
    let is_unfit = |letter: char| letter.is_control() || letter == char::REPLACEMENT_CHARACTER;
    let table: Table = Table::read(Lines::new(text.as_bytes())?)?;
    let (rows, warning) = matrix::read(&table)?;
    if let Some(latency) = rows.iter().flatten().find(|&&it| it < SHORTEST_NS) {
        let cause: String = format!(
            "no two CPUs are only {latency} ns apart; if the matrix has another unit, convert it to nanoseconds"
        );
        return Err(Fault::at(table.rows[0].line, cause));
    }
    let machine: Machine =
        Machine::from_matrix(&name.replace(is_unfit, " "), rows).map_err(fault)?;
    Ok((machine, warning))
}
