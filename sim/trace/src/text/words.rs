//! The words that text traces use for their columns, operations and addresses.

use sim_model::engine::observer::Operation;
use sim_text::numbers::{after_hex_prefix, whole};
use sim_text::quote;

/// The columns, by the names that messages use. Those before the size are needed.
pub(super) const COLUMNS: [&str; 4] = ["core", "op", "address", "size"];
pub(super) const CORE: usize = 0;
pub(super) const OP: usize = 1;
pub(super) const ADDRESS: usize = 2;
pub(super) const SIZE: usize = 3;

/// What a header may call each, the best first.
const NAMES: [&str; 4] = [
    "core cpu processor proc coreid cpuid procid thread tid threadid",
    "op operation rw type access accesstype kind",
    "address addr vaddr memaddr memoryaddress",
    "size accesssize sizebytes sizeinbytes sz bytes nbytes numbytes length len",
];

fn bare(name: &str) -> String {
    let letters = name.chars().filter(|letter| letter.is_alphanumeric());
    letters.map(|letter| letter.to_ascii_lowercase()).collect()
}

/// Which of [`COLUMNS`] a header's field names, and its rank among the names for that.
pub(super) fn column(field: &str) -> Option<(usize, usize)> {
    // Most of what is asked about is a number.
    if field.starts_with(|letter: char| letter.is_ascii_digit()) {
        return None;
    }
    let name: String = bare(field);
    let rank = |column: usize| NAMES[column].split(' ').position(|it| it == name);
    (0..NAMES.len()).find_map(|column| Some((column, rank(column)?)))
}

/// Such as `data_size`, which is the size of an access, or `page_size` and `width`, which may not be.
pub(super) fn may_name_size(field: &str) -> bool {
    let name: String = bare(field);
    ["size", "bytes", "length", "width"]
        .iter()
        .any(|it| name.contains(it))
}

pub(super) fn names_threads(field: &str) -> bool {
    ["thread", "tid", "threadid"].contains(&bare(field).as_str())
}

pub(super) fn operation(word: &str) -> Option<Operation> {
    let is_any = |all: &[&str]| all.iter().any(|it| it.eq_ignore_ascii_case(word));
    if is_any(&["r", "read", "rd", "l", "ld", "load", "prrd"]) {
        Some(Operation::Load)
    } else if is_any(&["w", "write", "wr", "s", "st", "store", "prwr"]) {
        Some(Operation::Store)
    } else {
        is_any(&["rmw", "atomic", "cas", "m", "modify"]).then_some(Operation::Rmw)
    }
}

/// Such as `3`, `[3]`, `3:`, `P3`, `cpu 3` or `tid=3`.
pub(super) fn core(word: &str) -> Option<usize> {
    const BRACKETS: [char; 6] = ['[', ']', '(', ')', '<', '>'];
    let word: &str = word.trim_end_matches(':').trim_matches(BRACKETS);
    let is_prefix = |prefix: &str| {
        ["p", "c", "t"].contains(&bare(prefix).as_str())
            || column(prefix).is_some_and(|it| it.0 == CORE)
    };
    let prefixed = || {
        let (prefix, digits): (&str, &str) =
            word.split_at(word.find(|it: char| it.is_ascii_digit())?);
        is_prefix(prefix).then(|| digits.parse().ok())?
    };
    whole(word).or_else(prefixed)?.try_into().ok()
}

/// How addresses without `0x` are read.
#[derive(clap::ValueEnum, Clone, Copy, Debug, PartialEq, Eq)]
pub enum Base {
    Decimal,
    Hex,
}

pub(super) fn is_hex(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// Whether only hex is written so: with a letter, or padded with zeros.
pub(super) fn looks_hex(word: &str) -> bool {
    let is_padded: bool = word.len() > 1 && word.starts_with('0');
    is_hex(word) && (is_padded || word.contains(char::is_alphabetic))
}

impl Base {
    /// From the first rows' addresses, if they tell. One short word with a letter may be a slip.
    pub(super) fn shown_by(addresses: &[String]) -> Option<Self> {
        let is_pointer = |word: &String| looks_hex(word) && [8, 12, 16].contains(&word.len());
        let has_letter = |word: &&String| is_hex(word) && word.contains(char::is_alphabetic);
        let is_sure: bool =
            addresses.iter().any(is_pointer) || addresses.iter().filter(has_letter).count() > 1;
        is_sure.then_some(Self::Hex)
    }
}

/// With no `base`, bare digits are refused, since they are a number in either.
pub(super) fn address(word: &str, base: Option<Base>) -> Result<u64, String> {
    let wrong = |allowed: &str| format!("address is {}, but must be {allowed}", quote(word));
    let has_prefix: bool = after_hex_prefix(word).is_some();
    match base {
        _ if word.contains("E+") && whole(word).is_none() => Err(wrong(
            "exact; a spreadsheet has rounded it, so keep that column as text",
        )),
        Some(Base::Hex) if !has_prefix => (is_hex(word)
            .then(|| u64::from_str_radix(word, 16).ok()))
        .flatten()
        .ok_or_else(|| wrong("a 64-bit number in hex, as the other addresses are")),
        None if is_hex(word) && (word.len() > 1 || looks_hex(word)) => Err(format!(
            "address is {}, and it is unclear whether the file's are hex or decimal; say which \
             with --addresses hex or --addresses decimal",
            quote(word)
        )),
        _ => whole(word).ok_or_else(|| wrong("a 64-bit number: decimal, or hex after 0x")),
    }
}
