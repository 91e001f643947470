//! The text that Pin's pinatrace and DynamoRIO's view tool print.

use sim_model::engine::observer::Operation;
use sim_text::numbers::after_hex_prefix;
use sim_text::{Fault, Lines, quote};

use super::{Entry, words};

#[derive(Clone, Copy)]
pub(super) enum Tool {
    /// `0x401130: W 0x404040`, and then perhaps `; TID: 5120`.
    Pin,
    /// `11 2: T5120 write 8 byte(s) @ 0x404040 by PC 0x401130`, among other kinds of record.
    DynamoRio,
}

/// A thread, what it did, and where.
type Access = (usize, Operation, u64);

impl Tool {
    pub(super) fn that_wrote(lines: &Lines<'_>) -> Option<Self> {
        lines.opening().find_map(|line| {
            let is_view: bool = line.contains(" byte(s) @ 0x") || line.contains(" <marker: ");
            (is_view.then_some(Self::DynamoRio)).or_else(|| pin(line).map(|_| Self::Pin))
        })
    }
}

fn hex(word: &str) -> Option<u64> {
    match word {
        // glibc's `%p`.
        "(nil)" => Some(0),
        _ => u64::from_str_radix(after_hex_prefix(word).unwrap_or(word), 16).ok(),
    }
}

/// With no thread id, every access is one thread's.
fn pin(line: &str) -> Option<Access> {
    let (code, rest): (&str, &str) = line.trim_start().split_once(": ")?;
    let mut words = rest
        .split([' ', '\t', ';', ':', ',', '='])
        .filter(|word| !word.is_empty());
    let (operation, address): (Operation, u64) =
        (words::operation(words.next()?)?, hex(words.next()?)?);
    let thread: usize = match words.any(words::names_threads) {
        true => words.next()?.parse().ok()?,
        false => 0,
    };
    (code.len() > 4 && hex(code).is_some()).then_some((thread, operation, address))
}

/// `Some(None)` for a record that is no access to data.
fn view(line: &str) -> Option<Option<Access>> {
    let Some((before, after)) = line.split_once(" byte(s) @ ") else {
        let is_cut_short: bool = line
            .split_whitespace()
            .any(|it| it == "read" || it == "write");
        return (line.contains('<') || !is_cut_short).then_some(None);
    };
    let mut words = before.split_whitespace().rev().skip(1);
    let operation: Operation = match words.next()? {
        "read" => Operation::Load,
        "write" => Operation::Store,
        _ => return Some(None),
    };
    // `5120`, `T5120` or `W0.T5120`.
    let thread: usize = words.next()?.rsplit('T').next()?.parse().ok()?;
    Some(Some((thread, operation, hex(after.split(' ').next()?)?)))
}

pub(crate) struct Reader<'a> {
    lines: Lines<'a>,
    tool: Tool,
    /// The line of the latest entry, or 0.
    pub(super) line: usize,
}

impl<'a> Reader<'a> {
    pub(super) fn new(lines: Lines<'a>, tool: Tool) -> Self {
        Self {
            lines,
            tool,
            line: 0,
        }
    }

    /// The next access and its thread, or `None` at the end.
    pub(super) fn next(&mut self) -> Result<Option<(usize, Entry)>, Fault> {
        while let Some((number, line)) = self.lines.next_line()? {
            let is_remark: bool = line.trim().is_empty() || line.trim_start().starts_with('#');
            let is_title = || self.line == 0 && !line.to_ascii_lowercase().contains("0x");
            let access: Option<Option<Access>> = match self.tool {
                _ if is_remark => Some(None),
                Tool::Pin => pin(line).map(Some).or_else(|| is_title().then_some(None)),
                Tool::DynamoRio => view(line),
            };
            let unknown = || {
                Fault::at(
                    number,
                    format!("{} is not an access like the others", quote(line)),
                )
            };
            if let Some((thread, operation, address)) = access.ok_or_else(unknown)? {
                self.line = number;
                return Ok(Some((thread, Entry::access(operation, address))));
            }
        }
        Ok(None)
    }
}
