//! Tells the formats of traces apart.

use std::io::Read;

use sim_text::{Fault, Lines, peek};

use super::format::{self, Header};
use super::tools::{self, Tool};
use super::{Base, Entry, blocks, csv};

pub(crate) enum Trace<'a> {
    Recorded(Box<format::Reader<'a>>),
    Csv(Box<csv::Reader<'a>>),
    Tool(Box<tools::Reader<'a>>),
}

impl<'a> Trace<'a> {
    pub(crate) fn open(source: impl Read + 'a, base: Option<Base>) -> Result<Self, Fault> {
        let (start, source) = peek(source, blocks::MAGIC.len() as u64)?;
        if blocks::is_trace(&start) {
            return Ok(Self::Recorded(Box::new(format::Reader::new(source)?)));
        }
        let lines: Lines<'a> = Lines::new(source)?;
        Ok(match Tool::that_wrote(&lines) {
            Some(tool) => Self::Tool(Box::new(tools::Reader::new(lines, tool)?)),
            None => Self::Csv(Box::new(csv::Reader::new(lines, base)?)),
        })
    }

    /// Whether it is known to have thread ids in place of cores.
    pub(crate) fn names_threads(&self) -> bool {
        match self {
            Self::Recorded(_) => false,
            Self::Csv(reader) => reader.names_threads(),
            Self::Tool(_) => true,
        }
    }

    /// What was left out or assumed in reading it.
    pub(crate) fn remark(&self) -> Option<String> {
        match self {
            Self::Recorded(_) => None,
            Self::Csv(reader) => reader.remark(),
            Self::Tool(reader) => reader.remark.clone(),
        }
    }

    /// Only a recording has one.
    pub(crate) fn header(&self) -> Option<&Header> {
        match self {
            Self::Recorded(reader) => Some(&reader.header),
            _ => None,
        }
    }

    /// The next entry, with its core.
    #[inline]
    pub(crate) fn next(&mut self) -> Result<Option<(usize, Entry)>, Fault> {
        match self {
            Self::Recorded(reader) => reader.next(),
            Self::Csv(reader) => reader.next(),
            Self::Tool(reader) => reader.next(),
        }
    }

    /// Something wrong with the latest entry.
    pub(crate) fn fault(&self, cause: String) -> Fault {
        match self {
            Self::Recorded(_) => Fault::new(cause),
            Self::Csv(reader) => Fault::at(reader.line, cause),
            Self::Tool(reader) => Fault::at(reader.line, cause),
        }
    }
}
