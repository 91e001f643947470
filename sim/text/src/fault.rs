//! What is wrong with a file.

use std::io;
use std::path::Path;

/// What is wrong with a file, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{cause}", line.map_or_else(String::new, |line| format!("line {line}: ")))]
pub struct Fault {
    /// Counted from 1.
    pub line: Option<usize>,
    pub cause: String,
}

impl Fault {
    pub fn at(line: usize, cause: impl Into<String>) -> Self {
        Self {
            line: Some(line),
            cause: cause.into(),
        }
    }

    pub fn new(cause: impl Into<String>) -> Self {
        Self {
            line: None,
            cause: cause.into(),
        }
    }

    /// The whole message.
    pub fn in_file(&self, path: &Path) -> String {
        format!("{}: {self}", path.display())
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::new(format!("cannot read it: {error}"))
    }
}

/// A value from a file, fit for a message.
pub fn quote(text: &str) -> String {
    const LONGEST: usize = 40;
    let mut letters: std::str::Chars<'_> = text.chars();
    let start: String = letters.by_ref().take(LONGEST).collect();
    let more: &str = if letters.next().is_some() { "..." } else { "" };
    format!("'{}{more}'", start.escape_debug())
}
