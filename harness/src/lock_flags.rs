//! The parsers of `--lock`.

use std::str::FromStr;

use crate::catalogue::Lock;

/// Parses a `--lock` value, and lists the locks in `--help`.
#[derive(Clone, Copy)]
pub struct LockParser;

impl clap::builder::TypedValueParser for LockParser {
    type Value = Lock;

    fn parse_ref(
        &self,
        command: &clap::Command,
        argument: Option<&clap::Arg>,
        value: &std::ffi::OsStr,
    ) -> Result<Lock, clap::Error> {
        Lock::from_str.parse_ref(command, argument, value)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = clap::builder::PossibleValue>>> {
        let describe =
            |lock: &Lock| clap::builder::PossibleValue::new(lock.rust_name()).help(lock.about());
        Some(Box::new(Lock::ALL.iter().map(describe)))
    }
}

/// Parses one item of a `--lock` list: a lock, or `all`.
#[derive(Clone, Copy)]
pub struct LocksParser;

/// What [`LocksParser`] gives.
#[derive(Clone, Debug)]
pub struct Locks(Vec<Lock>);

impl Locks {
    /// The locks of `list`, each once, or `default` if there are none.
    pub fn or(list: &[Self], default: &[Lock]) -> Vec<Lock> {
        let mut locks: Vec<Lock> = Vec::new();
        for &lock in list.iter().flat_map(|item| &item.0) {
            if !locks.contains(&lock) {
                locks.push(lock);
            }
        }
        if locks.is_empty() {
            default.to_vec()
        } else {
            locks
        }
    }
}

impl clap::builder::TypedValueParser for LocksParser {
    type Value = Locks;

    fn parse_ref(
        &self,
        command: &clap::Command,
        argument: Option<&clap::Arg>,
        value: &std::ffi::OsStr,
    ) -> Result<Locks, clap::Error> {
        Ok(Locks(match value.eq_ignore_ascii_case("all") {
            true => Lock::ALL.to_vec(),
            false => vec![LockParser.parse_ref(command, argument, value)?],
        }))
    }

    fn possible_values(
        &self,
    ) -> Option<Box<dyn Iterator<Item = clap::builder::PossibleValue> + '_>> {
        let all = clap::builder::PossibleValue::new("all").help("every one of these");
        Some(Box::new(LockParser.possible_values()?.chain([all])))
    }
}
