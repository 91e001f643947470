//! Entries to records.

use std::io::{self, Write};

use raw_lock::Event;
use rustc_hash::FxHashMap;
use sim_model::Source;
use sim_model::engine::observer::Operation;
use sim_seam::Region;

use super::blocks::{BlockWriter, LONGEST_BLOCK};
use super::records::{Header, Layout, Record, Visit};
use crate::entry::{Entry, Span};

pub(crate) struct Writer<'a> {
    blocks: BlockWriter<'a>,
    block: Vec<u8>,
    thread: usize,
    texts: FxHashMap<&'static str, usize>,
    layouts: FxHashMap<Layout, usize>,
    pages: FxHashMap<usize, usize>,
}

impl<'a> Writer<'a> {
    pub(crate) fn new(sink: &'a mut dyn Write, header: &Header) -> io::Result<Self> {
        let mut blocks: BlockWriter<'a> = BlockWriter::new(sink)?;
        blocks.write(&serde_json::to_vec(header)?)?;
        Ok(Self {
            blocks,
            block: Vec::new(),
            thread: 0,
            texts: FxHashMap::default(),
            layouts: FxHashMap::default(),
            pages: FxHashMap::default(),
        })
    }

    pub(crate) fn write(&mut self, thread: usize, entry: Entry) -> io::Result<()> {
        let record: Record<'_> = match entry {
            Entry::Access(access) => {
                let visit: Visit = Visit {
                    address: self.relocate(access.address as usize) as u64,
                    source: access.source.map(|it| self.source(it)).transpose()?,
                    repeats: access.repeats,
                };
                match access.operation {
                    Operation::Load => Record::Read(visit),
                    Operation::Store => Record::Write(visit),
                    Operation::Rmw => Record::Modify(visit),
                }
            }
            Entry::Acquired => Record::Acquired,
            Entry::Event(Event::Node { address, fields }) => Record::Node {
                address: self.relocate(address),
                layout: self.layout(fields)?,
            },
            Entry::Event(Event::Field { address, name }) => Record::Field {
                address: self.relocate(address),
                text: self.text(name)?,
            },
            Entry::Event(Event::Gone { address, size }) => {
                let address: usize = self.relocate(address);
                Record::Gone(Span { address, size })
            }
            Entry::Event(_) => return Ok(()),
            Entry::Region(mut span, region) => {
                span.address = self.relocate(span.address);
                match region {
                    Region::Lock(lock) => Record::Lock(span, lock),
                    Region::Counter(lock) => Record::Counter(span, lock),
                    Region::SharedLine { lock, index } => Record::SharedLine(span, lock, index),
                    Region::Pacing => return Ok(()),
                }
            }
        };
        if std::mem::replace(&mut self.thread, thread) != thread {
            self.push(&Record::Thread(thread))?;
        }
        self.push(&record)
    }

    /// Without this the trace is truncated.
    pub(crate) fn finish(mut self) -> io::Result<()> {
        if !self.block.is_empty() {
            self.blocks.write(&self.block)?;
        }
        self.blocks.write(&[])
    }

    /// Numbers pages as they are first used, which keeps addresses short and the host's private.
    fn relocate(&mut self, address: usize) -> usize {
        const PAGE: usize = 4096;
        let next: usize = self.pages.len();
        *self.pages.entry(address / PAGE).or_insert(next) * PAGE + address % PAGE
    }

    fn source(&mut self, source: Source) -> io::Result<(usize, u32)> {
        let file: usize = self.text_as(source.file, || source.short_file())?;
        Ok((file, source.line))
    }

    fn text(&mut self, text: &'static str) -> io::Result<usize> {
        self.text_as(text, || text)
    }

    fn text_as(&mut self, key: &'static str, text: impl Fn() -> &'a str) -> io::Result<usize> {
        let next: usize = self.texts.len();
        let number: usize = *self.texts.entry(key).or_insert(next);
        if number == next {
            self.push(&Record::Text(text()))?;
        }
        Ok(number)
    }

    fn layout(&mut self, fields: Layout) -> io::Result<usize> {
        let next: usize = self.layouts.len();
        let number: usize = *self.layouts.entry(fields).or_insert(next);
        if number == next {
            let field = |&(offset, name): &(usize, _)| Ok((offset as u32, self.text(name)?));
            let fields: Vec<(u32, usize)> = fields.iter().map(field).collect::<io::Result<_>>()?;
            self.push(&Record::Layout(fields))?;
        }
        Ok(number)
    }

    /// No record spans two blocks.
    fn push(&mut self, record: &Record<'_>) -> io::Result<()> {
        let start: usize = self.block.len();
        self.block = postcard::to_extend(record, std::mem::take(&mut self.block))
            .map_err(io::Error::other)?;
        if self.block.len() > LONGEST_BLOCK {
            self.blocks.write(&self.block[..start])?;
            self.block.drain(..start);
        }
        Ok(())
    }
}
