//! The text that Pin's pinatrace and DynamoRIO's view tool print.

use sim_model::engine::observer::Operation;
use sim_text::{Fault, Lines, quote};

use super::access::{Play, TextAccess};
use super::pin::{self, hex};
use super::words::{self, CORE, SIZE};

#[derive(Clone, Copy)]
pub(super) enum Tool {
    Pin,
    /// `11 2: T5120 write 8 byte(s) @ 0x404040 by PC 0x401130`, among other kinds of record.
    DynamoRio,
}

impl Tool {
    /// A header makes any text a table.
    pub(super) fn that_wrote(lines: &Lines<'_>) -> Option<Self> {
        let is_header = |line: &str| {
            let names = || line.split_whitespace().filter_map(words::column);
            !line.starts_with('#') && (CORE..SIZE).all(|it| names().any(|name| name.0 == it))
        };
        let tool = |line: &str| {
            let is_view: bool = line.contains(" byte(s) @ 0x") || line.contains(" <marker: ");
            (is_view.then_some(Self::DynamoRio)).or(pin::Line::read(line).map(|_| Self::Pin))
        };
        lines
            .opening()
            .take_while(|it| !is_header(it))
            .find_map(tool)
    }

    /// Returns a warning if the lines name no thread.
    pub(super) fn read(
        self,
        mut lines: Lines<'_>,
        play: Play<'_>,
    ) -> Result<Option<String>, Fault> {
        let warning: Option<String> = pin::check_threads(&lines)?;
        let mut has_begun: bool = false;
        while let Some((number, line)) = lines.next_line()? {
            let is_title = || !has_begun && !line.to_ascii_lowercase().contains("0x");
            let record: Option<Option<TextAccess>> = match self {
                _ if line.trim().is_empty() || line.trim_start().starts_with('#') => Some(None),
                Self::Pin => pin::Line::read(line)
                    .filter(|it| it.access.is_id == warning.is_none())
                    .map(|it| Some(it.access))
                    .or_else(|| is_title().then_some(None)),
                Self::DynamoRio => view(line),
            };
            let unknown = || format!("{} is not an access like the others", quote(line));
            if let Some(access) = record.ok_or_else(|| Fault::at(number, unknown()))? {
                play(access).map_err(|cause| Fault::at(number, cause))?;
                has_begun = true;
            }
        }
        Ok(warning)
    }
}

/// `Some(None)` for a record that is no access to data.
fn view(line: &str) -> Option<Option<TextAccess>> {
    let Some((before, after)) = line.split_once(" byte(s) @ ") else {
        let is_cut_short: bool = (line.split_whitespace()).any(|it| it == "read" || it == "write");
        return (line.contains('<') || !is_cut_short).then_some(None);
    };
    let mut words = before.split_whitespace().rev();
    let size: &str = words.next()?;
    let operation: Operation = match words.next()? {
        "read" => Operation::Load,
        "write" => Operation::Store,
        _ => return Some(None),
    };
    Some(Some(TextAccess {
        // `5120`, `T5120` or `W0.T5120`.
        thread: words.next()?.rsplit('T').next()?.parse().ok()?,
        is_id: true,
        operation,
        address: hex(after.split(' ').next()?)?,
        bytes: size.parse().ok()?,
    }))
}
