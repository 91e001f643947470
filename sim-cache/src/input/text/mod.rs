//! Reads traces, latency matrices and machine files as people really save them.
//!
//! [`Lines`] is the one decoder. It hides encodings and line ends from the readers above it.

mod labels;
mod lines;
mod machine_file;
mod matrix;
pub(crate) mod numbers;
pub(crate) mod rows;
#[cfg(test)]
pub(crate) mod tests;

use std::borrow::Cow;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

pub(crate) use lines::{Lines, OPENING_LINES, peek};

use crate::{InvalidMachine, Machine};

/// What is wrong with a file, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{cause}", line.map_or_else(String::new, |line| format!("line {line}: ")))]
pub(crate) struct Fault {
    /// Counted from 1.
    pub(crate) line: Option<usize>,
    pub(crate) cause: String,
}

impl Fault {
    pub(crate) fn at(line: usize, cause: impl Into<String>) -> Self {
        Self {
            line: Some(line),
            cause: cause.into(),
        }
    }

    pub(crate) fn new(cause: impl Into<String>) -> Self {
        Self {
            line: None,
            cause: cause.into(),
        }
    }

    /// The whole message.
    pub(crate) fn in_file(&self, path: &Path) -> String {
        format!("{}: {self}", path.display())
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::new(format!("cannot read it: {error}"))
    }
}

impl From<InvalidMachine> for Fault {
    fn from(InvalidMachine { line, cause }: InvalidMachine) -> Self {
        Self { line, cause }
    }
}

/// Reads a machine file or a latency matrix.
pub(crate) fn machine(path: &Path) -> Result<Machine, Fault> {
    read_machine(path, File::open(path)?)
}

fn read_machine(path: &Path, source: impl Read) -> Result<Machine, Fault> {
    let lines: Lines<'_> = Lines::new(source)?;
    let extension: &OsStr = path.extension().unwrap_or_default();
    if extension.eq_ignore_ascii_case("toml") || machine_file::is_one(&lines) {
        return machine_file::read(lines);
    }
    let name: Cow<'_, str> = path.file_stem().unwrap_or_default().to_string_lossy();
    let name: String = name.replace(
        |it: char| it.is_control() || it == char::REPLACEMENT_CHARACTER,
        " ",
    );
    Ok(Machine::from_matrix(&name, matrix::read(lines)?)?)
}

/// `text` with the ASCII forms of what word processors and input methods put in their place.
fn plain(text: &str) -> Cow<'_, str> {
    const FULL_WIDTH_OFFSET: u32 = '！' as u32 - '!' as u32;
    if text.is_ascii() {
        return text.into();
    }
    let ascii = |letter: char| match letter {
        '\u{feff}' | '\u{200b}' => None,
        '！'..='～' => char::from_u32(letter as u32 - FULL_WIDTH_OFFSET),
        '−' | '–' => Some('-'),
        '“' | '”' => Some('"'),
        _ if letter.is_whitespace() && !letter.is_ascii() => Some(' '),
        _ => Some(letter),
    };
    text.chars().filter_map(ascii).collect()
}

/// A value from a file, fit for a message.
pub(crate) fn quote(text: &str) -> String {
    const LONGEST: usize = 40;
    let mut letters: std::str::Chars<'_> = text.chars();
    let start: String = letters.by_ref().take(LONGEST).collect();
    let more: &str = if letters.next().is_some() { "..." } else { "" };
    format!("'{}{more}'", start.escape_debug())
}
