//! Lines to rows of fields.

use std::borrow::Cow;

use csv_core::{ReadRecordResult, Reader, ReaderBuilder};

use super::lines::LONGEST_LINE;
use super::{Fault, Lines, plain};

/// The commonest first.
pub const SEPARATORS: [u8; 5] = *b",;\t| ";

/// A spreadsheet's error value starts like a comment, but stands where data should be.
fn is_comment(line: &str) -> bool {
    const ERRORS: [&str; 7] = ["#DIV/0", "#N/A", "#NAME", "#NULL", "#NUM", "#REF", "#VALUE"];
    let line: &str = line.trim_start_matches(' ');
    (line.starts_with('#') || line.starts_with("//"))
        && !ERRORS.iter().any(|error| line.starts_with(error))
}

/// Splits text into fields, and holds them.
pub struct Row {
    parser: Reader,
    pub separator: u8,
    bytes: Vec<u8>,
    ends: Vec<usize>,
    written: usize,
    count: usize,
}

impl Row {
    pub fn new(separator: u8) -> Self {
        Self {
            parser: ReaderBuilder::new().delimiter(separator).build(),
            separator,
            bytes: Vec::new(),
            ends: Vec::new(),
            written: 0,
            count: 0,
        }
    }

    /// Takes the fields of `line` alone. A comment has none.
    pub fn split(&mut self, line: &str) {
        self.parser.reset();
        (self.written, self.count) = (0, 0);
        self.feed(line);
    }

    /// Takes the next row, which may be blank, and returns the line on which it starts.
    pub fn read(&mut self, lines: &mut Lines<'_>) -> Result<Option<usize>, Fault> {
        let unclosed = |line: usize| Fault::at(line, "a quotation mark is never closed");
        let Some((number, line)) = lines.next_line()? else {
            return Ok(None);
        };
        (self.written, self.count) = (0, 0);
        let mut complete: bool = self.feed(line);
        while !complete {
            let next: Option<(usize, &str)> = lines.next_line()?;
            let fits: bool = self.written + self.count <= LONGEST_LINE;
            complete = self.feed(next.filter(|_| fits).ok_or_else(|| unclosed(number))?.1);
        }
        Ok(Some(number))
    }

    /// Returns `false` if the line ends inside quotation marks.
    fn feed(&mut self, line: &str) -> bool {
        let mut line: Cow<'_, str> = plain(line);
        if self.separator == b' ' {
            line = line.split_whitespace().collect::<Vec<_>>().join(" ").into();
        } else if self.separator == b'|'
            && let Some(inner) = line.strip_prefix("| ").and_then(|it| it.strip_suffix(" |"))
        {
            // The bars at the edges of a Markdown table separate nothing.
            line = inner.to_owned().into();
        }
        if (self.written, self.count) == (0, 0) && (line.is_empty() || is_comment(&line)) {
            return true;
        }
        let room: usize = self.written + self.count + line.len() + 2;
        if self.bytes.len() < room {
            self.bytes.resize(room, 0);
            self.ends.resize(room, 0);
        }
        // The parser takes empty input for the end of the file.
        let parts = [line.as_bytes(), b"\n"].into_iter();
        parts.filter(|part| !part.is_empty()).any(|part| {
            let (bytes, ends) = (
                &mut self.bytes[self.written..],
                &mut self.ends[self.count..],
            );
            let (result, _, written, count) = self.parser.read_record(part, bytes, ends);
            self.written += written;
            self.count += count;
            result == ReadRecordResult::Record
        })
    }

    pub fn width(&self) -> usize {
        self.count
    }

    /// Without the blank fields at its end.
    pub fn filled_width(&self) -> usize {
        let last: Option<usize> = (0..self.count).rfind(|&index| !self.field(index).is_empty());
        last.map_or(0, |index| index + 1)
    }

    /// Without the spaces and quotation marks around it. A field past the last is empty.
    pub fn field(&self, index: usize) -> &str {
        if index >= self.count {
            return "";
        }
        let start: usize = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        let field: &str = str::from_utf8(self.bytes[start..self.ends[index]].trim_ascii())
            .expect("text that is split at ASCII is still text");
        // The parser leaves the marks on a field that starts with a space.
        let unquoted: Option<&str> = field.strip_prefix('"').and_then(|f| f.strip_suffix('"'));
        unquoted.map_or(field, str::trim_ascii)
    }

    pub fn fields(&self) -> impl Iterator<Item = &str> {
        (0..self.count).map(|index| self.field(index))
    }
}
