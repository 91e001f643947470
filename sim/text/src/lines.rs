//! Bytes to text, whole or as a stream of lines.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read};

use encoding_rs::UTF_8;
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::Fault;

/// Eight times a full row of the largest matrix.
pub const LONGEST_LINE: usize = 1 << 20;

/// How far down a file its header or first row may be.
pub const OPENING_LINES: usize = 100;

const NOT_TEXT: &str = "there is a zero byte, so the file is damaged, compressed or in another \
                        format or encoding; save it as UTF-8 text";

/// UTF-8, unless a byte-order mark says otherwise. A byte of some other code page becomes U+FFFD,
/// which is harmless in a title and an error in a value.
fn decode(source: impl Read) -> impl Read {
    DecodeReaderBytesBuilder::new()
        .encoding(Some(UTF_8))
        .bom_override(true)
        .build(source)
}

/// All of `source`, which may have `largest` bytes as UTF-8.
pub fn read_text(source: impl Read, largest: usize) -> Result<String, Fault> {
    let mut bytes: Vec<u8> = Vec::new();
    (decode(source).take(largest as u64 + 1)).read_to_end(&mut bytes)?;
    if bytes.len() > largest {
        let cause: String = format!("the file is over the limit of {largest} bytes");
        return Err(Fault::new(cause));
    }
    bytes.shrink_to_fit();
    let text: String = String::from_utf8(bytes).expect("the decoder gives UTF-8");
    match text.split_once('\0') {
        Some((before, _)) => Err(Fault::at(before.split('\n').count(), NOT_TEXT)),
        None => Ok(text),
    }
}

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

/// Lines that end in LF, CRLF or CR.
///
/// A Markdown code fence or table rule becomes an empty line, and colour codes are dropped.
pub struct Lines<'a> {
    source: BufReader<Box<dyn Read + 'a>>,
    after_return: bool,
    opening: VecDeque<String>,
    current: String,
    /// How many lines have been taken from `source`.
    count: usize,
}

impl<'a> Lines<'a> {
    pub fn new(source: impl Read + 'a) -> Result<Self, Fault> {
        let mut lines: Self = Self {
            source: BufReader::new(Box::new(decode(source))),
            after_return: false,
            opening: VecDeque::new(),
            current: String::new(),
            count: 0,
        };
        while lines.count < OPENING_LINES && lines.advance()? {
            lines.opening.push_back(std::mem::take(&mut lines.current));
        }
        if lines.count < OPENING_LINES && lines.opening().all(|line| line.trim().is_empty()) {
            return Err(Fault::at(1, "the file is empty"));
        }
        Ok(lines)
    }

    /// The first [`OPENING_LINES`] lines, until [`next_line`](Self::next_line) takes them.
    pub fn opening(&self) -> impl Iterator<Item = &str> {
        self.opening.iter().map(String::as_str)
    }

    /// The number of the next line, and its text without the end.
    pub fn next_line(&mut self) -> Result<Option<(usize, &str)>, Fault> {
        match self.opening.pop_front() {
            Some(line) => self.current = line,
            None if self.advance()? => {}
            None => return Ok(None),
        }
        Ok(Some((self.count - self.opening.len(), &self.current)))
    }

    /// Fills `current`, or returns `false` at the end.
    fn advance(&mut self) -> Result<bool, Fault> {
        if self.after_return && self.source.fill_buf()?.starts_with(b"\n") {
            self.source.consume(1);
        }
        if self.source.fill_buf()?.is_empty() {
            return Ok(false);
        }
        self.count += 1;
        let mut bytes: Vec<u8> = std::mem::take(&mut self.current).into_bytes();
        bytes.clear();
        loop {
            let chunk: &[u8] = self.source.fill_buf()?;
            let is_end = |byte: &u8| matches!(byte, b'\n' | b'\r' | 0);
            let length: usize = chunk.iter().position(is_end).unwrap_or(chunk.len());
            let end: Option<u8> = chunk.get(length).copied();
            bytes.extend_from_slice(&chunk[..length]);
            self.source.consume(length + usize::from(end.is_some()));
            self.after_return = end == Some(b'\r');
            if end == Some(0) {
                return Err(Fault::at(self.count, NOT_TEXT));
            } else if bytes.len() > LONGEST_LINE {
                let cause: String = format!("the line is over the limit of {LONGEST_LINE} bytes");
                return Err(Fault::at(self.count, cause));
            } else if end.is_some() || length == 0 {
                break;
            }
        }
        self.current = String::from_utf8(bytes).expect("the decoder gives UTF-8");
        let is_rule: bool = self.current.starts_with('|')
            && self.current.contains("--")
            && self.current.chars().all(|letter| "|-: ".contains(letter));
        if is_rule || self.current.starts_with("```") {
            self.current.clear();
        } else if self.current.contains('\u{1b}') {
            self.current = anstream::adapter::strip_str(&self.current).to_string();
        }
        Ok(true)
    }
}
