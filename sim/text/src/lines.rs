//! Bytes to lines of text, as a stream.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::Fault;

/// Room for the largest matrix at full precision.
pub const LARGEST_FILE: usize = 256 << 20;

/// Eight times a full row of the largest matrix.
pub const LONGEST_LINE: usize = 1 << 20;

/// How far down a file its header or first row may be.
pub const OPENING_LINES: usize = 100;

/// `text` with the ASCII forms of what word processors and input methods put in their place.
pub fn plain(text: &str) -> Cow<'_, str> {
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

/// The first `count` bytes, or fewer at the end of `source`, and a reader that still gives them.
pub fn peek(mut source: impl Read, count: u64) -> io::Result<(Vec<u8>, impl Read)> {
    let mut start: Vec<u8> = Vec::new();
    source.by_ref().take(count).read_to_end(&mut start)?;
    Ok((start.clone(), Cursor::new(start).chain(source)))
}

/// The lines of UTF-8 or UTF-16 text, which end in LF, CRLF or CR.
///
/// A byte of some other code page becomes U+FFFD: harmless in a title, and an error in a value.
/// A Markdown code fence becomes an empty line, and a terminal's colour codes are dropped.
pub struct Lines<'a> {
    source: BufReader<Box<dyn Read + 'a>>,
    bytes: Vec<u8>,
    after_return: bool,
    opening: VecDeque<String>,
    current: String,
    /// Lines taken from `source`, and lines given out.
    decoded: usize,
    given: usize,
}

impl<'a> Lines<'a> {
    pub fn new(source: impl Read + 'a) -> Result<Self, Fault> {
        let (start, source) = peek(source, 4)?;
        let refuse = |what: &str| Err(Fault::at(1, format!("{what}; save it as UTF-8 text")));
        let unmarked: Option<&'static Encoding> = match start[..] {
            [0xFF, 0xFE, 0, 0] | [0, 0, 0xFE, 0xFF] => return refuse("the file is UTF-32"),
            [b'P', b'K', 3, 4] => return refuse("the file is a workbook or a zip archive"),
            [0x1F, 0x8B, ..] => return refuse("the file is compressed"),
            [1..0x80, 0, 1..0x80, 0] => Some(UTF_16LE),
            [0, 1..0x80, 0, 1..0x80] => Some(UTF_16BE),
            _ => None,
        };
        let mut decoder: DecodeReaderBytesBuilder = DecodeReaderBytesBuilder::new();
        decoder.encoding(unmarked).utf8_passthru(true);
        let mut lines: Self = Self {
            source: BufReader::new(Box::new(decoder.strip_bom(true).build(source))),
            bytes: Vec::new(),
            after_return: false,
            opening: VecDeque::new(),
            current: String::new(),
            decoded: 0,
            given: 0,
        };
        while lines.opening.len() < OPENING_LINES && lines.decode()? {
            lines.opening.push_back(lines.current.clone());
        }
        if lines.decoded < OPENING_LINES && lines.opening().all(|line| line.trim().is_empty()) {
            return Err(Fault::at(1, "the file is empty"));
        }
        Ok(lines)
    }

    /// The first [`OPENING_LINES`] lines, until [`next_line`](Self::next_line) takes them.
    pub fn opening(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.opening.iter().map(String::as_str)
    }

    /// The next line, without its end, and its number.
    pub fn next_line(&mut self) -> Result<Option<(usize, &str)>, Fault> {
        match self.opening.pop_front() {
            Some(line) => self.current = line,
            None if self.decode()? => {}
            None => return Ok(None),
        }
        self.given += 1;
        Ok(Some((self.given, &self.current)))
    }

    /// Fills `current`, or returns `false` at the end.
    fn decode(&mut self) -> Result<bool, Fault> {
        self.bytes.clear();
        self.decoded += 1;
        loop {
            let chunk: &[u8] = self.source.fill_buf()?;
            if chunk.is_empty() && self.bytes.is_empty() {
                return Ok(false);
            } else if std::mem::take(&mut self.after_return) && chunk.first() == Some(&b'\n') {
                self.source.consume(1);
                continue;
            }
            let is_end = |byte: &u8| matches!(byte, b'\n' | b'\r' | 0);
            let length: usize = chunk.iter().position(is_end).unwrap_or(chunk.len());
            let end: Option<u8> = chunk.get(length).copied();
            self.bytes.extend_from_slice(&chunk[..length]);
            self.source.consume(length + usize::from(end.is_some()));
            self.after_return = end == Some(b'\r');
            // The first release wrote a machine file's whole matrix on one line.
            let longest: usize = match self.bytes.starts_with(b"matrix = [") {
                true => LARGEST_FILE,
                false => LONGEST_LINE,
            };
            if end == Some(0) {
                let cause: &str = "there is a zero byte, so the file is damaged or is not text";
                return Err(Fault::at(self.decoded, cause));
            } else if self.bytes.len() > longest {
                let cause: String = format!("the line is over the limit of {longest} bytes");
                return Err(Fault::at(self.decoded, cause));
            } else if end.is_some() || length == 0 {
                break;
            }
        }
        self.current.clear();
        if !self.bytes.starts_with(b"```") {
            let text: Cow<'_, str> = String::from_utf8_lossy(&self.bytes);
            let mut parts = text.split('\u{1b}');
            self.current.extend(parts.next());
            self.current.extend(parts.map(after_colour_code));
        }
        Ok(true)
    }
}

fn after_colour_code(text: &str) -> &str {
    let is_parameter = |letter: char| letter.is_ascii_digit() || "[;".contains(letter);
    (text.trim_start_matches(is_parameter).strip_prefix('m')).unwrap_or(text)
}
