//! The text of Pin's pinatrace, and of the many tools that were made from it.
//!
//! A line is `0x401130: W 0x404040`: the instruction, the operation and the address. A size, a value and
//! a thread may follow, and the size may also stand before the address.

use sim_text::numbers::after_hex_prefix;
use sim_text::{Fault, Lines, quote};

use super::access::TextAccess;
use super::words::{self, CORE, SIZE};

pub(super) struct Line<'a> {
    code: &'a str,
    /// Its thread is 0 unless one is named, or stands in brackets.
    pub(super) access: TextAccess,
    /// Whether its size is a number that no word explains.
    has_bare_size: bool,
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
        let mut words: Vec<&str> = (rest.split([' ', '\t', ';', ':', ',', '=']))
            .filter(|it| !it.is_empty())
            .collect();
        // A size is short, and an address is not.
        if let [_, size, address, ..] = words[..]
            && size.parse::<u16>().is_ok()
            && address.len() > size.len()
            && hex(address).is_some()
        {
            words.swap(1, 2);
        }
        let [operation, address, ref others @ ..] = words[..] else {
            return None;
        };
        let (mut thread, mut size, mut bare): (Option<usize>, Option<u64>, Option<u64>) =
            Default::default();
        let mut others = others.iter().peekable();
        while let Some(word) = others.next() {
            match (words::column(word), word.parse::<u64>()) {
                (Some((CORE, _)), _) => thread = Some(words::core(others.next()?)?),
                (Some((SIZE, _)), _) => size = others.next_if_map(|it| it.parse().or(Err(it))),
                (_, Ok(number)) => bare = bare.or(Some(number)),
                _ if hex(word).is_none() => thread = thread.or(words::core(word)),
                _ => {}
            }
        }
        Some(Self {
            code: Some(code).filter(|it| it.len() > 4 && hex(it).is_some())?,
            access: TextAccess {
                thread: thread.unwrap_or(0),
                is_id: thread.is_some(),
                operation: words::operation(operation)?,
                address: hex(address)?,
                bytes: size.or(bare).unwrap_or(1),
            },
            has_bare_size: size.is_none() && bare.is_some(),
        })
    }
}

/// Refuses first lines with a number that may be a thread or a value, and warns if they name no thread.
pub(super) fn check_threads(lines: &Lines<'_>) -> Result<Option<String>, Fault> {
    const REMEDY: &str = "end each line with its thread, as in '; TID: 1'";
    let opening: Vec<(usize, Line<'_>)> = (1..)
        .zip(lines.opening())
        .filter_map(|(number, it)| Some((number, Line::read(it)?)))
        .collect();
    let Some((number, first)) = opening.first() else {
        return Ok(None);
    };
    let all = || opening.iter().map(|it| &it.1);
    let is_hex = |it: &Line<'_>| after_hex_prefix(it.code).is_some() || words::looks_hex(it.code);
    let sizes: Vec<u64> = Vec::from_iter(
        all()
            .filter(|it| it.has_bare_size)
            .map(|it| it.access.bytes),
    );
    // Ones and twos alone may as well be threads.
    let are_sizes: bool = sizes
        .iter()
        .all(|size| size.is_power_of_two() && *size <= 512)
        && (first.access.is_id || sizes.iter().any(|&it| it > 2) || sizes.is_sorted_by(u64::eq));
    let cause: String = if !first.access.is_id && !all().any(is_hex) {
        format!(
            "{} may be an instruction's address, or a thread; {REMEDY}, or put the line 'thread op address' above the first",
            quote(first.code)
        )
    } else if !are_sizes {
        "the number beside the address may be a size, a thread or a value; write it as 'size=8' or \
         'TID: 1', or put a header such as 'other op address thread' above the first line"
            .to_owned()
    } else {
        let warning: &str = "the trace names no thread, so all its accesses are one core's";
        return Ok((!first.access.is_id).then(|| format!("{warning}. To change that, {REMEDY}")));
    };
    Err(Fault::at(*number, cause))
}
