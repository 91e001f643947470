//! The text that Pin's pinatrace and DynamoRIO's view tool print.

use sim_model::engine::observer::Operation;
use sim_text::{Fault, Lines, quote};

use super::pin::{self, hex};
use super::{Entry, words};

#[derive(Clone, Copy)]
pub(super) enum Tool {
    Pin,
    /// `11 2: T5120 write 8 byte(s) @ 0x404040 by PC 0x401130`, among other kinds of record.
    DynamoRio,
}

/// A thread, what it did, and where.
type Access = (usize, Operation, u64);

impl Tool {
    /// A header makes any text a table.
    pub(super) fn that_wrote(lines: &Lines<'_>) -> Option<Self> {
        let is_header = |line: &str| {
            let named = |column: usize| {
                line.split_whitespace()
                    .any(|it| words::column(it).is_some_and(|it| it.0 == column))
            };
            !line.starts_with('#') && (0..words::COLUMNS.len()).all(named)
        };
        lines
            .opening()
            .take_while(|line| !is_header(line))
            .find_map(|line| {
                let is_view: bool = line.contains(" byte(s) @ 0x") || line.contains(" <marker: ");
                (is_view.then_some(Self::DynamoRio))
                    .or_else(|| pin::Line::read(line).map(|_| Self::Pin))
            })
    }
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
    /// There is one if the lines name no thread.
    pub(super) remark: Option<String>,
    /// The line of the latest entry, or 0.
    pub(super) line: usize,
}

impl<'a> Reader<'a> {
    pub(super) fn new(lines: Lines<'a>, tool: Tool) -> Result<Self, Fault> {
        Ok(Self {
            remark: pin::remark(&lines)?,
            lines,
            tool,
            line: 0,
        })
    }

    /// The next access and its thread, or `None` at the end.
    pub(super) fn next(&mut self) -> Result<Option<(usize, Entry)>, Fault> {
        while let Some((number, line)) = self.lines.next_line()? {
            let is_remark: bool = line.trim().is_empty() || line.trim_start().starts_with('#');
            let is_title = || self.line == 0 && !line.to_ascii_lowercase().contains("0x");
            let pin = || {
                let line: pin::Line<'_> = pin::Line::read(line)
                    .filter(|it| it.thread.is_none() == self.remark.is_some())?;
                Some((line.thread.unwrap_or(0), line.operation, line.address))
            };
            let access: Option<Option<Access>> = match self.tool {
                _ if is_remark => Some(None),
                Tool::Pin => pin().map(Some).or_else(|| is_title().then_some(None)),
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
