#![doc = include_str!("../README.md")]
#![expect(missing_docs, reason = "internal, and its names explain themselves")]
#![forbid(unsafe_code)]

mod fault;
mod lines;
pub mod numbers;
pub mod rows;

pub use fault::{Fault, quote};
pub use lines::{LONGEST_LINE, Lines, OPENING_LINES, plain, read_text};
