//! The frame of a trace file, which shows any damage or truncation.
//!
//! ```text
//! file  = MAGIC  version: u32  crc: u32  block*  end
//! block = length: u16  !length: u16  payload  crc: u32
//! end   = a block of length 0
//! ```
//!
//! Numbers are little-endian. Each CRC-32 covers every byte before it but the other CRCs, so a
//! block that is dropped, doubled or moved shows too.

use std::io::{self, Read, Write};

use crc32fast::Hasher;
use sim_text::Fault;

/// As in PNG, the first and last bytes show a transfer that took the file for text.
pub(crate) const MAGIC: [u8; 8] = *b"\x89SIMTRC\n";
const VERSION: u32 = 1;
pub(super) const LONGEST_BLOCK: usize = u16::MAX as usize;

/// Whether a file that starts so is a trace, even a damaged or a very short one.
pub(crate) fn is_trace(start: &[u8]) -> bool {
    let same: usize = start.iter().zip(MAGIC).filter(|(a, b)| **a == *b).count();
    let has_name: bool = start.windows(5).any(|part| part == &MAGIC[1..6]);
    same >= 6 || has_name || (same > 0 && same == start.len())
}

pub(crate) struct BlockWriter<'a> {
    sink: &'a mut dyn Write,
    crc: Hasher,
}

impl<'a> BlockWriter<'a> {
    pub(crate) fn new(sink: &'a mut dyn Write) -> io::Result<Self> {
        let crc: Hasher = Hasher::new();
        let mut writer: Self = Self { sink, crc };
        writer.write_checked(&[&MAGIC, &VERSION.to_le_bytes()])?;
        Ok(writer)
    }

    /// An empty `payload` ends the file.
    pub(crate) fn write(&mut self, payload: &[u8]) -> io::Result<()> {
        let length: u16 = payload.len().try_into().map_err(io::Error::other)?;
        self.write_checked(&[&length.to_le_bytes(), &(!length).to_le_bytes(), payload])
    }

    fn write_checked(&mut self, parts: &[&[u8]]) -> io::Result<()> {
        for part in parts {
            self.crc.update(part);
            self.sink.write_all(part)?;
        }
        let crc: u32 = self.crc.clone().finalize();
        self.sink.write_all(&crc.to_le_bytes())
    }
}

pub(super) struct BlockReader<'a> {
    source: Box<dyn Read + 'a>,
    crc: Hasher,
    /// The bytes read, and where the current block starts.
    position: u64,
    start: u64,
    pub(super) payload: Vec<u8>,
}

impl<'a> BlockReader<'a> {
    pub(super) fn new(source: impl Read + 'a) -> Result<Self, Fault> {
        let mut reader: Self = Self {
            source: Box::new(source),
            crc: Hasher::new(),
            position: 0,
            start: 0,
            payload: Vec::new(),
        };
        let start: Vec<u8> = reader.take(MAGIC.len() + size_of_val(&VERSION))?;
        reader.check(&[&start])?;
        match u32::from_le_bytes(*start.last_chunk().expect("it ends in the version")) {
            VERSION => Ok(reader),
            other => Err(Fault::new(format!(
                "the trace has version {other}, but this sim-cache reads version {VERSION}"
            ))),
        }
    }

    /// Fills `payload`, or returns `false` at the proper end of the file.
    pub(super) fn advance(&mut self) -> Result<bool, Fault> {
        self.start = self.position;
        let head: Vec<u8> = self.take(4)?;
        if [head[0], head[1]] != [!head[2], !head[3]] {
            return Err(self.damage("a block's length is corrupt"));
        }
        let length: usize = u16::from_le_bytes([head[0], head[1]]).into();
        let payload: Vec<u8> = self.take(length)?;
        self.check(&[&head, &payload])?;
        self.payload = payload;
        if length == 0 && self.source.read(&mut [0])? != 0 {
            self.start = self.position;
            return Err(self.damage("more bytes follow its end"));
        }
        Ok(length != 0)
    }

    pub(super) fn damage(&self, cause: &str) -> Fault {
        let start: u64 = self.start;
        Fault::new(format!("the trace is damaged from byte {start}: {cause}"))
    }

    /// Reads the CRC that follows `parts`.
    fn check(&mut self, parts: &[&[u8]]) -> Result<(), Fault> {
        parts.iter().for_each(|part| self.crc.update(part));
        match self.take(4)? == self.crc.clone().finalize().to_le_bytes() {
            true => Ok(()),
            false => Err(self.damage("a checksum does not match")),
        }
    }

    fn take(&mut self, length: usize) -> Result<Vec<u8>, Fault> {
        let mut bytes: Vec<u8> = Vec::with_capacity(length);
        let mut part = self.source.by_ref().take(length as u64);
        self.position += part.read_to_end(&mut bytes)? as u64;
        match bytes.len() == length {
            true => Ok(bytes),
            false => Err(Fault::new(format!(
                "the trace is truncated: it stops after {} bytes, before its end mark",
                self.position
            ))),
        }
    }
}
