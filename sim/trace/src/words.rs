//! The words that text traces use for their columns, operations and addresses.

use sim_model::engine::observer::Operation;
use sim_text::numbers::{after_hex_prefix, whole};
use sim_text::quote;

/// The columns, by the names that messages use.
pub(super) const COLUMNS: [&str; 3] = ["core", "op", "address"];

const CORES: [&str; 7] = [
    "core",
    "cpu",
    "processor",
    "proc",
    "coreid",
    "cpuid",
    "procid",
];
const THREADS: [&str; 3] = ["thread", "tid", "threadid"];
const OPS: [&str; 7] = [
    "op",
    "operation",
    "rw",
    "type",
    "access",
    "accesstype",
    "kind",
];
const ADDRESSES: [&str; 5] = ["address", "addr", "vaddr", "memaddr", "memoryaddress"];

fn bare(name: &str) -> String {
    name.replace([' ', '_', '-', '/', '=', ':'], "")
        .to_ascii_lowercase()
}

/// Which of [`COLUMNS`] a header's field names, and its rank among the names for that.
pub(super) fn column(field: &str) -> Option<(usize, usize)> {
    let (name, cores): (String, Vec<&str>) = (bare(field), [&CORES[..], &THREADS].concat());
    let rank = |(column, names): (usize, &[&str])| {
        Some((column, names.iter().position(|it| *it == name)?))
    };
    [&cores[..], &OPS, &ADDRESSES]
        .into_iter()
        .enumerate()
        .find_map(rank)
}

pub(super) fn names_threads(field: &str) -> bool {
    THREADS.contains(&bare(field).as_str())
}

pub(super) fn operation(word: &str) -> Option<Operation> {
    const WORDS: [(Operation, &[&str]); 3] = [
        (
            Operation::Load,
            &["r", "read", "rd", "l", "ld", "load", "prrd"],
        ),
        (
            Operation::Store,
            &["w", "write", "wr", "s", "st", "store", "prwr"],
        ),
        (Operation::Rmw, &["rmw", "atomic", "cas", "m", "modify"]),
    ];
    let has =
        |(_, words): &&(Operation, &[&str])| words.iter().any(|it| it.eq_ignore_ascii_case(word));
    WORDS.iter().find(has).map(|known| known.0)
}

pub(super) const BRACKETS: [char; 6] = ['[', ']', '(', ')', '<', '>'];

/// Whether a column holds the sizes of accesses. One of both ones and twos may as well be of threads.
pub(super) fn are_sizes<'a>(words: impl Iterator<Item = &'a str>) -> bool {
    let size = |word: &str| {
        word.parse()
            .ok()
            .filter(|it: &u64| it.is_power_of_two() && *it <= 64)
    };
    (words.map(size).collect::<Option<Vec<u64>>>()).is_some_and(|sizes| {
        sizes.iter().any(|&it| it > 2) || sizes.windows(2).all(|it| it[0] == it[1])
    })
}

/// Such as `3`, `[3]`, `3:`, `P3`, `cpu 3` or `tid=3`.
pub(super) fn core(word: &str) -> Option<usize> {
    let word: &str = word.trim_end_matches(':').trim_matches(BRACKETS);
    let is_prefix = |prefix: &str| {
        ["p", "c", "t"].contains(&bare(prefix).as_str())
            || column(prefix).is_some_and(|it| it.0 == 0)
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

const SAY_WHICH: &str = "say which with --addresses hex or --addresses decimal";

fn is_hex(word: &str) -> bool {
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

/// With no `base`, an address is decimal if a header vouches for the file, and nothing speaks against.
pub(super) fn address(word: &str, base: Option<Base>, has_header: bool) -> Result<u64, String> {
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
        None if looks_hex(word) || (!has_header && is_hex(word) && word.len() > 1) => Err(format!(
            "address is {}, and it is unclear whether the file's are hex or decimal; {SAY_WHICH}",
            quote(word)
        )),
        _ => whole(word).ok_or_else(|| wrong("a 64-bit number: decimal, or hex after 0x")),
    }
}
