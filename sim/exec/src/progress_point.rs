//! A source line that marks one unit of a program's work, as in Coz (Curtsinger and Berger, 2015).

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub struct ProgressPoint {
    /// The end of the file's path.
    pub file: PathBuf,
    pub line: u32,
}

impl FromStr for ProgressPoint {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let (file, line): (&str, &str) = text.trim().rsplit_once(':')?;
            Some(Self {
                // A path from here names one file, where "src/lib.rs" ends those of every dependency.
                file: std::fs::canonicalize(file).unwrap_or_else(|_| file.into()),
                line: line.parse().ok().filter(|&line| line != 0)?,
            })
        };
        (parse().filter(|it| it.file.extension().is_some()))
            .ok_or("it must be a file and a line, such as src/main.rs:42")
    }
}

impl fmt::Display for ProgressPoint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.file.display(), self.line)
    }
}
