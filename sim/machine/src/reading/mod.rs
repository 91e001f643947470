//! Reads latency matrices and machine files as people really save them.

mod columns;
mod diagonal;
mod labels;
mod machine_file;
mod matrix;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use sim_text::{Fault, Lines};

use crate::{InvalidMachine, Machine};

/// Reads a machine file or a latency matrix.
pub fn read(path: &Path) -> Result<Machine, Fault> {
    read_machine(path, File::open(path)?)
}

fn read_machine(path: &Path, source: impl Read) -> Result<Machine, Fault> {
    let lines: Lines<'_> = Lines::new(source)?;
    let extension: &OsStr = path.extension().unwrap_or_default();
    if extension.eq_ignore_ascii_case("toml") || machine_file::is_one(&lines) {
        let text: String = machine_file::read(lines)?;
        return Machine::from_toml(&text).map_err(fault);
    }
    let name: Cow<'_, str> = path.file_stem().unwrap_or_default().to_string_lossy();
    let name: String = name.replace(
        |it: char| it.is_control() || it == char::REPLACEMENT_CHARACTER,
        " ",
    );
    Machine::from_matrix(&name, matrix::read(lines)?).map_err(fault)
}

fn fault(InvalidMachine { line, cause }: InvalidMachine) -> Fault {
    Fault { line, cause }
}
