//! The locks' names on the command line.

use std::collections::BTreeSet;

use lock_harness::catalogue::rust_name;

/// The one of `known` that `name` stands for, by its Rust name or its short one, in any letter case.
pub(crate) fn lock_among(
    known: impl Iterator<Item = &'static str>,
    name: &str,
) -> Result<&'static str, String> {
    let known: BTreeSet<&str> = known.collect();
    let is_named = |it: &&str| rust_name(it).eq_ignore_ascii_case(rust_name(name.trim()));
    known.iter().copied().find(is_named).ok_or_else(|| {
        let names: Vec<&str> = known.into_iter().map(rust_name).collect();
        format!("unknown lock; the locks are {}", names.join(", "))
    })
}
