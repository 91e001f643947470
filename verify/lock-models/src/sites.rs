//! Places in the locks' source that name an ordering or a fence, and the ways to weaken them.

use std::panic::Location;
use std::path::Path;
use std::str::FromStr;
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release, SeqCst};

pub const CRATES: [&str; 6] = [
    "raw-lock",
    "clh",
    "mcs",
    "qspinlock",
    "asymmetric",
    "combining",
];

pub fn parse_ordering(name: &str) -> Option<Ordering> {
    match name {
        "Relaxed" => Some(Relaxed),
        "Acquire" => Some(Acquire),
        "Release" => Some(Release),
        "AcqRel" => Some(AcqRel),
        "SeqCst" => Some(SeqCst),
        _ => None,
    }
}

/// Where a call is, as `#[track_caller]` reports it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Call {
    pub file: String,
    pub line: u32,
    pub column: u32,
}

impl Call {
    pub fn is(&self, location: &Location<'_>) -> bool {
        (self.line, self.column) == (location.line(), location.column())
            && self.file == location.file()
    }

    pub fn is_in_a_lock(&self) -> bool {
        let in_source =
            |name: &&str| Path::new(&self.file).starts_with(Path::new(name).join("src"));
        CRATES.iter().any(in_source)
    }
}

impl std::fmt::Display for Call {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}:{}", self.file, self.line, self.column)
    }
}

impl FromStr for Call {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = || {
            let mut parts = text.rsplitn(3, ':');
            Some(Self {
                column: parts.next()?.parse().ok()?,
                line: parts.next()?.parse().ok()?,
                file: parts.next()?.to_owned(),
            })
        };
        parse().ok_or_else(|| format!("`{text}` is not FILE:LINE:COLUMN"))
    }
}

/// One planted bug. A fence that is weakened to `Relaxed` is left out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Weakening {
    pub call: Call,
    /// It is the failure ordering of a compare-exchange.
    pub on_failure: bool,
    pub from: Ordering,
    pub to: Ordering,
}

impl Weakening {
    pub fn apply(&self, asked: Ordering) -> Ordering {
        if asked == self.from { self.to } else { asked }
    }
}

impl std::fmt::Display for Weakening {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{},{:?},{:?},{}",
            self.call, self.from, self.to, self.on_failure
        )
    }
}

impl FromStr for Weakening {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = || {
            let [call, from, to, on_failure] = text.split(',').collect::<Vec<&str>>()[..] else {
                return None;
            };
            Some(Self {
                call: call.parse().ok()?,
                from: parse_ordering(from)?,
                to: parse_ordering(to)?,
                on_failure: on_failure.parse().ok()?,
            })
        };
        parse().ok_or_else(|| format!("`{text}` is not FILE:LINE:COLUMN,FROM,TO,ON_FAILURE"))
    }
}

/// One ordering in the source. A light or heavy fence counts as `SeqCst`.
#[derive(Clone, Debug)]
pub struct Site {
    pub call: Call,
    pub function: String,
    /// File, function, operation and ordering, which outlast edits that move lines.
    pub name: String,
    pub ordering: Ordering,
    pub on_failure: bool,
}

impl Site {
    /// Each way to take one step away from this ordering, with a name for it.
    pub fn weakenings(&self) -> Vec<(String, Weakening)> {
        let weaker: &[Ordering] = match self.ordering {
            Relaxed => &[],
            AcqRel => &[Acquire, Release],
            _ => &[Relaxed],
        };
        let plant = |&to: &Ordering| {
            let weakening: Weakening = Weakening {
                call: self.call.clone(),
                on_failure: self.on_failure,
                from: self.ordering,
                to,
            };
            (format!("{} -> {to:?}", self.name), weakening)
        };
        weaker.iter().map(plant).collect()
    }
}
