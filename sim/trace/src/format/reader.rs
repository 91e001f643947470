//! Records to entries.

use std::collections::BTreeSet;
use std::io::Read;
use std::sync::{Mutex, PoisonError};

use raw_lock::Event;
use sim_model::Source;
use sim_model::engine::observer::Operation;
use sim_seam::Region;
use sim_text::Fault;

use super::blocks::BlockReader;
use super::records::{Header, Layout, Record, Visit};
use crate::entry::{Access, Entry, Span};

const LONGEST_TEXT: usize = 1024;
const MOST_FIELDS: usize = 64;
/// Of texts, and of layouts.
const MOST_DEFINITIONS: usize = 16_384;

/// Reads a trace with one block in memory. No entry comes from a block that fails its checksum.
pub(crate) struct Reader<'a> {
    pub(crate) header: Header,
    blocks: BlockReader<'a>,
    /// How much of the block has been decoded.
    used: usize,
    context: Context,
}

/// What earlier records have defined.
#[derive(Default)]
struct Context {
    thread: usize,
    texts: Vec<&'static str>,
    layouts: Vec<Layout>,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(source: impl Read + 'a) -> Result<Self, Fault> {
        let mut blocks: BlockReader<'a> = BlockReader::new(source)?;
        blocks.advance()?;
        let header: Header = serde_json::from_slice(&blocks.payload)
            .map_err(|error| blocks.damage(&format!("its header is wrong: {error}")))?;
        (header.workload.validate()).map_err(|error| blocks.damage(&error.to_string()))?;
        Ok(Self {
            header,
            used: blocks.payload.len(),
            blocks,
            context: Context::default(),
        })
    }

    /// The next entry and its thread, or `None` at the end.
    pub(crate) fn next(&mut self) -> Result<Option<(usize, Entry)>, Fault> {
        loop {
            if self.used == self.blocks.payload.len() {
                self.used = 0;
                if !self.blocks.advance()? {
                    return Ok(None);
                }
            }
            let blocks: &BlockReader<'_> = &self.blocks;
            let (record, rest) = postcard::take_from_bytes(&blocks.payload[self.used..])
                .map_err(|_| blocks.damage("a record is malformed"))?;
            self.used = blocks.payload.len() - rest.len();
            match self.context.take(record) {
                Err(cause) => return Err(blocks.damage(cause)),
                _ if self.context.thread >= self.header.workload.threads => {
                    return Err(blocks.damage("it has more threads than its header says"));
                }
                Ok(Some(entry)) => return Ok(Some((self.context.thread, entry))),
                Ok(None) => {}
            }
        }
    }
}

impl Context {
    fn take(&mut self, record: Record<'_>) -> Result<Option<Entry>, &'static str> {
        const UNDEFINED: &str = "a name is used before it is defined";
        static TEXTS: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
        static LAYOUTS: Mutex<BTreeSet<Layout>> = Mutex::new(BTreeSet::new());
        let text = |number: usize| self.texts.get(number).copied().ok_or(UNDEFINED);
        let access = |operation: Operation, visit: Visit| -> Result<Entry, &'static str> {
            let source = |(file, line): (usize, u32)| text(file).map(|file| Source { file, line });
            Ok(Entry::Access(Access {
                operation,
                address: visit.address,
                source: visit.source.map(source).transpose()?,
                repeats: visit.repeats,
            }))
        };
        Ok(Some(match record {
            Record::Text(text) if text.len() <= LONGEST_TEXT && self.has_room() => {
                self.texts.push(keep(&TEXTS, text.into()));
                return Ok(None);
            }
            Record::Layout(fields) if fields.len() <= MOST_FIELDS && self.has_room() => {
                let fields = fields
                    .iter()
                    .map(|field| Ok((field.0 as usize, text(field.1)?)));
                let layout: Layout = keep(&LAYOUTS, fields.collect::<Result<_, &str>>()?);
                self.layouts.push(layout);
                return Ok(None);
            }
            Record::Text(_) | Record::Layout(_) => return Err("its names are over their limits"),
            Record::Thread(thread) => {
                self.thread = thread;
                return Ok(None);
            }
            Record::Read(visit) => access(Operation::Load, visit)?,
            Record::Write(visit) => access(Operation::Store, visit)?,
            Record::Modify(visit) => access(Operation::Rmw, visit)?,
            Record::Acquired => Entry::Acquired,
            Record::Node { address, layout } => Entry::Event(Event::Node {
                address,
                fields: self.layouts.get(layout).ok_or(UNDEFINED)?,
            }),
            Record::Field {
                address,
                text: name,
            } => Entry::Event(Event::Field {
                address,
                name: text(name)?,
            }),
            Record::Gone(Span { address, size }) => Entry::Event(Event::Gone { address, size }),
            Record::Lock(span, lock) => Entry::Region(span, Region::Lock(lock)),
            Record::Counter(span, lock) => Entry::Region(span, Region::Counter(lock)),
            Record::SharedLine(span, lock, index) => {
                Entry::Region(span, Region::SharedLine { lock, index })
            }
        }))
    }

    fn has_room(&self) -> bool {
        self.texts.len().max(self.layouts.len()) < MOST_DEFINITIONS
    }
}

/// The seam's names are `'static`, so a trace's are kept, once each, until the process ends.
fn keep<T: Ord + ?Sized>(kept: &Mutex<BTreeSet<&'static T>>, value: Box<T>) -> &'static T {
    let mut kept = kept.lock().unwrap_or_else(PoisonError::into_inner);
    let known: Option<&'static T> = kept.get(&*value).copied();
    let value: &'static T = known.unwrap_or_else(|| Box::leak(value));
    kept.insert(value);
    value
}
