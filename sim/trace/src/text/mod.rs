//! Traces as text: a table, or what another tool prints.

mod pin;
mod table;
#[cfg(test)]
mod tests;
mod tools;
mod words;

use sim_model::engine::observer::Operation;
use sim_text::{Fault, Lines};

use tools::Tool;
pub use words::Base;

/// What one line of a trace says.
#[derive(Clone, Copy)]
pub(crate) struct TextAccess {
    pub(crate) thread: usize,
    /// Whether `thread` is known to be a thread's id, and not a core.
    pub(crate) is_id: bool,
    pub(crate) operation: Operation,
    pub(crate) address: u64,
    /// 1 if the trace has no sizes.
    pub(crate) bytes: u64,
}

/// Takes an access, or says what is wrong with it.
type Play<'a> = &'a mut dyn FnMut(TextAccess) -> Result<(), String>;

/// Gives `play` each access. Returns a warning, if something had to be assumed.
pub(crate) fn read(
    lines: Lines<'_>,
    base: Option<Base>,
    play: Play<'_>,
) -> Result<Option<String>, Fault> {
    match Tool::that_wrote(&lines) {
        Some(tool) => tool.read(lines, play),
        None => table::read(lines, base, play).map(|()| None),
    }
}
