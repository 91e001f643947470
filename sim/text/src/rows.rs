//! Lines to rows of fields.

use std::borrow::Cow;
use std::ops::Range;

use csv_core::{ReadRecordResult, Reader, ReaderBuilder};

use super::lines::LONGEST_LINE;
use super::{Fault, Lines, plain};

/// In the order in which they are tried: a comma beside either of the first two is a decimal mark.
pub const SEPARATORS: [u8; 5] = *b";\t,| ";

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
    separator: u8,
    bytes: Vec<u8>,
    ends: Vec<usize>,
    written: usize,
    count: usize,
    /// The last line as it was laid out, if spaces are the separator.
    layout: String,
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
            layout: String::new(),
        }
    }

    /// Takes the fields of `line` alone. A comment has none.
    pub fn split(&mut self, line: &str) {
        self.parser.reset();
        (self.written, self.count) = (0, 0);
        self.feed(line);
    }

    /// Takes the next row that has any text, and returns the line on which it starts.
    pub fn read(&mut self, lines: &mut Lines<'_>) -> Result<Option<usize>, Fault> {
        let unclosed = |line: usize| Fault::at(line, "a quotation mark is never closed");
        while let Some((number, line)) = lines.next_line()? {
            (self.written, self.count) = (0, 0);
            let mut complete: bool = self.feed(line);
            while !complete {
                let next: Option<(usize, &str)> = lines.next_line()?;
                let fits: bool = self.written + self.count <= LONGEST_LINE;
                complete = self.feed(next.filter(|_| fits).ok_or_else(|| unclosed(number))?.1);
            }
            if self.fields().any(|field| !field.is_empty()) {
                return Ok(Some(number));
            }
        }
        Ok(None)
    }

    /// Returns `false` if the line ends inside quotation marks.
    fn feed(&mut self, line: &str) -> bool {
        let mut line: Cow<'_, str> = plain(line);
        if self.separator == b' ' {
            line.as_ref().clone_into(&mut self.layout);
            line = line.split_whitespace().collect::<Vec<_>>().join(" ").into();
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

    /// Where each field stands in its line, since a blank between spaces leaves no field. There are
    /// none with another separator, or if a quoted field has a space.
    pub fn spans(&self) -> Vec<Range<usize>> {
        const TAB_STOP: usize = 8;
        let mut spans: Vec<Range<usize>> = Vec::new();
        let mut place: usize = 0;
        for letter in self.layout.chars() {
            match spans.last_mut() {
                _ if letter == '\t' => place += TAB_STOP - 1 - place % TAB_STOP,
                _ if letter.is_whitespace() => {}
                Some(span) if span.end == place => span.end += 1,
                _ => spans.push(place..place + 1),
            }
            place += 1;
        }
        if spans.len() != self.count {
            spans.clear();
        }
        spans
    }

    pub fn width(&self) -> usize {
        self.count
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
