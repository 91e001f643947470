//! Traces as text: a table, or what another tool prints.

mod access;
mod pin;
mod table;
#[cfg(test)]
mod tests;
mod tools;
mod words;

use sim_text::{Fault, Lines};

use access::Play;
pub(crate) use access::TextAccess;
use tools::Tool;
pub use words::Base;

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
