//! The source lines of call stacks.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};
use serde::{Deserialize, Serialize};
use sim_model::{Source, Sources};

/// A call stack, by its number. The empty one is 0.
pub type Stack = u32;

/// Whose code a line is.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Owner {
    /// The package that is run.
    User,
    /// Another of its workspace.
    Member,
    Dependency,
    Std,
    /// Where every atomic is.
    Core,
}

/// One call in the source, inlined or not.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Call {
    pub source: Source,
    /// Its path, with no generic arguments.
    pub function: &'static str,
    pub owner: Owner,
}

impl Call {
    /// Whether one of these is a part of its function's path or of its file's, or the end of its "file:line".
    pub fn matches(&self, patterns: &[String]) -> bool {
        let line: String = self.source.to_string();
        (patterns.iter()).any(|it| {
            self.function.contains(it)
                || self.source.short_file().contains(it)
                || line.ends_with(it)
        })
    }

    /// That of its function, or of the function around its closure.
    pub fn name(&self) -> Option<&'static str> {
        (self.function.rsplit("::")).find(|part| !part.is_empty() && !part.starts_with('{'))
    }
}

/// The last frame of a stack.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Frame {
    pub caller: Stack,
    /// In the program's code.
    pub place: u32,
}

/// Of the stacks that a record names, and their callers.
#[derive(Default, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'static"))]
pub struct Symbols {
    pub frames: FxHashMap<Stack, Frame>,
    /// The calls that are inlined at each place, the innermost first.
    pub places: FxHashMap<u32, Vec<Call>>,
}

impl Symbols {
    /// The name of the function that a line is in, if a stack has that line.
    pub fn function_at(&self, source: Source) -> Option<&'static str> {
        let calls = self.places.values().flatten();
        (calls
            .filter(|it| it.source == source)
            .filter_map(Call::name))
        .min()
    }

    /// The innermost first.
    pub fn calls_of(&self, stack: Stack) -> Vec<Call> {
        let frames =
            std::iter::successors(self.frames.get(&stack), |it| self.frames.get(&it.caller));
        frames
            .flat_map(|it| &self.places[&it.place])
            .copied()
            .collect()
    }
}

/// The line in the user's code that led to the first of `calls`, and then the one in a dependency or else in std.
pub fn sources_of(calls: &[Call]) -> Sources {
    let own: Option<usize> = calls.iter().position(|call| call.owner <= Owner::Member);
    let inside = calls[..own.unwrap_or(calls.len())].iter();
    let library: Option<&Call> =
        (inside.filter(|it| it.owner != Owner::Core)).min_by_key(|it| it.owner);
    match (own, library.map(|call| call.source)) {
        (Some(own), library) => (Some(calls[own].source), library),
        (None, library) => (library, None),
    }
}

/// Tells apart the functions in the user's code, each by the lines that called it and by where its thread
/// was started. It is the same in every run.
pub fn routine_of(calls: &[Call], started_at: Sources) -> u64 {
    let nearest: Option<Owner> = calls.iter().map(|call| call.owner.max(Owner::Member)).min();
    let mut calls = calls.iter().filter(|call| Some(call.owner) <= nearest);
    let function: Option<(&str, &str)> = calls.next().map(|it| (it.source.file, it.function));
    let callers: Vec<Source> = calls.map(|call| call.source).collect();
    FxBuildHasher.hash_one((function, callers, started_at))
}
