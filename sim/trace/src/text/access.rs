//! What the readers of text traces produce.

use sim_model::engine::observer::Operation;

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
pub(super) type Play<'a> = &'a mut dyn FnMut(TextAccess) -> Result<(), String>;
