//! The file that `record` writes.

pub(crate) mod blocks;
mod reader;
mod records;
mod writer;

pub(crate) use blocks::{MAGIC, is_trace};
pub(crate) use reader::Reader;
pub use records::Header;
pub(crate) use writer::Writer;
