//! The file that `record` writes.

mod reader;
mod records;
mod writer;

pub(crate) use reader::Reader;
pub use records::Header;
pub(crate) use writer::Writer;
