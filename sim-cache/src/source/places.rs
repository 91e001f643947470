//! Places in code and in memory, as a source of accesses names them.

use std::fmt;
use std::panic::Location;

/// A line of source code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Source {
    pub(crate) file: &'static str,
    pub(crate) line: u32,
}

impl Source {
    /// The file from its package's folder on, so without the folders of whoever built it.
    pub(crate) fn short_file(self) -> &'static str {
        let file: &'static str = self.file;
        let inside = ["/src/", "\\src\\", "/examples/", "/tests/"].map(|part| file.rfind(part));
        let package: &str = &file[..inside.into_iter().flatten().max().unwrap_or(0)];
        &file[package.rfind(['/', '\\']).map_or(0, |slash| slash + 1)..]
    }
}

impl From<&'static Location<'static>> for Source {
    fn from(location: &'static Location<'static>) -> Self {
        Self {
            file: location.file(),
            line: location.line(),
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.short_file(), self.line)
    }
}

/// What the workload keeps at an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Region {
    /// The raw lock of this number.
    Lock(usize),
    /// The counter inside its mutex.
    Counter(usize),
    /// One of its shared lines.
    SharedLine { lock: usize, index: usize },
    /// A word that holds threads to their share. Its misses are not counted.
    Pacing,
}
