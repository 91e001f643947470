//! Where in the source code an access was made.

use std::fmt;
use std::panic::Location;

use serde::{Deserialize, Serialize};

/// A line of source code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Source {
    pub file: &'static str,
    pub line: u32,
}

/// The line in the user's code that led to an access, and the access's own in a library.
pub type Sources = (Option<Source>, Option<Source>);

impl Source {
    /// The file from its package's folder on, so without the folders of whoever built it.
    pub fn short_file(self) -> &'static str {
        let file: &'static str = self.file;
        let inside =
            ["/src/", "\\src\\", "/examples/", "/tests/", "/benches/"].map(|part| file.rfind(part));
        let package: &str = &file[..inside.into_iter().flatten().max().unwrap_or(0)];
        &file[package.rfind(['/', '\\']).map_or(0, |slash| slash + 1)..]
    }

    /// The folder of its package.
    pub fn package(self) -> &'static str {
        self.short_file().split('/').next().unwrap_or_default()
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
        match self.line {
            // The compiler has merged several lines.
            0 => write!(formatter, "{}:?", self.short_file()),
            line => write!(formatter, "{}:{line}", self.short_file()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_is_named_from_its_package_on() {
        let short = |file| Source { file, line: 1 }.short_file();
        assert_eq!(
            short("/home/a/src/checkout/mcs/src/lock.rs"),
            "mcs/src/lock.rs"
        );
        assert_eq!(short("mcs/src/lock.rs"), "mcs/src/lock.rs");
        assert_eq!(short("src/main.rs"), "src/main.rs");
    }
}
