//! Tells the formats of traces apart.

use std::io::Read;

use super::format::{self, Header};
use super::{Entry, blocks, csv};
use crate::input::{Fault, Lines, peek};

pub(crate) enum Trace<'a> {
    Recorded(Box<format::Reader<'a>>),
    Csv(Box<csv::Reader<'a>>),
}

impl<'a> Trace<'a> {
    pub(crate) fn open(source: impl Read + 'a) -> Result<Self, Fault> {
        let (start, source) = peek(source, blocks::MAGIC.len() as u64)?;
        Ok(match blocks::is_trace(&start) {
            true => Self::Recorded(Box::new(format::Reader::new(source)?)),
            false => Self::Csv(Box::new(csv::Reader::new(Lines::new(source)?)?)),
        })
    }

    /// Only a recording has one.
    pub(crate) fn header(&self) -> Option<&Header> {
        match self {
            Self::Recorded(reader) => Some(&reader.header),
            Self::Csv(_) => None,
        }
    }

    /// The next entry, with its core.
    #[inline]
    pub(crate) fn next(&mut self) -> Result<Option<(usize, Entry)>, Fault> {
        match self {
            Self::Recorded(reader) => reader.next(),
            Self::Csv(reader) => reader.next(),
        }
    }

    /// Something wrong with the latest entry.
    pub(crate) fn fault(&self, cause: String) -> Fault {
        match self {
            Self::Recorded(_) => Fault::new(cause),
            Self::Csv(reader) => Fault::at(reader.line, cause),
        }
    }
}
