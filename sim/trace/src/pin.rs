//! The text of Pin's pinatrace, and of the many tools that were made from it.
//!
//! A line is `0x401130: W 0x404040`: the instruction, the operation and the address. A size, a value and
//! a thread may follow.

use sim_model::engine::observer::Operation;
use sim_text::numbers::after_hex_prefix;
use sim_text::{Fault, Lines, quote};

use super::words::{self, BRACKETS};

pub(super) struct Line<'a> {
    code: &'a str,
    pub(super) operation: Operation,
    pub(super) address: u64,
    /// If it is named as one, or stands in brackets.
    pub(super) thread: Option<usize>,
    /// The first other decimal number.
    spare: Option<&'a str>,
}

pub(super) fn hex(word: &str) -> Option<u64> {
    match word {
        // glibc's `%p`.
        "(nil)" => Some(0),
        _ => u64::from_str_radix(after_hex_prefix(word).unwrap_or(word), 16).ok(),
    }
}

impl<'a> Line<'a> {
    pub(super) fn read(line: &'a str) -> Option<Self> {
        let (code, rest): (&str, &str) = line.trim_start().split_once(": ")?;
        let words: Vec<&str> = (rest.split([' ', '\t', ';', ':', ',', '=']))
            .filter(|it| !it.is_empty())
            .collect();
        let (operation, address, others): (&str, &str, &[&str]) = match words[..] {
            [operation, size, address, ref others @ ..]
                if words::are_sizes([size].into_iter()) && hex(address).is_some() =>
            {
                (operation, address, others)
            }
            [operation, address, ref others @ ..] => (operation, address, others),
            _ => return None,
        };
        let is_label =
            |word: &&str| words::column(word.trim_matches(BRACKETS)).is_some_and(|it| it.0 == 0);
        let is_marked =
            |word: &&&str| word.starts_with(|it: char| !it.is_ascii_digit()) && hex(word).is_none();
        let thread: Option<usize> = match others.iter().position(is_label) {
            Some(index) => Some(words::core(others.get(index + 1)?)?),
            None => others
                .iter()
                .filter(is_marked)
                .find_map(|it| words::core(it)),
        };
        Some(Self {
            code: Some(code).filter(|it| it.len() > 4 && hex(it).is_some())?,
            operation: words::operation(operation)?,
            address: hex(address)?,
            thread,
            spare: others.iter().copied().find(|it| it.parse::<u64>().is_ok()),
        })
    }
}

/// What the user should know of a trace whose first lines name no thread. It fails if they may have one.
pub(super) fn remark(lines: &Lines<'_>) -> Result<Option<String>, Fault> {
    const REMEDY: &str = "end each line with its thread, as in '; TID: 1'";
    let opening: Vec<(usize, Line<'_>)> = (1..)
        .zip(lines.opening())
        .filter_map(|(number, it)| Some((number, Line::read(it)?)))
        .collect();
    let Some((number, first)) = opening.first().filter(|it| it.1.thread.is_none()) else {
        return Ok(None);
    };
    let all = || opening.iter().map(|it| &it.1);
    let is_hex =
        |line: &Line<'_>| after_hex_prefix(line.code).is_some() || words::looks_hex(line.code);
    let cause: String = match first.spare {
        _ if !all().any(is_hex) => format!(
            "{} may be an instruction's address, or a thread; {REMEDY}, or put the line 'thread op address' above the first",
            quote(first.code)
        ),
        Some(spare) if !words::are_sizes(all().filter_map(|it| it.spare)) => format!(
            "{} may be a thread, or a size or a value; {REMEDY}, or put the line 'other op address thread' above the first",
            quote(spare)
        ),
        _ => {
            return Ok(Some(format!(
                "the trace names no thread, so all its accesses are one core's. To change that, {REMEDY}"
            )));
        }
    };
    Err(Fault::at(*number, cause))
}
