//! What the runtime learns when the program loads it.

use std::ops::Range;
use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use crate::host::layout::Hooks;

pub(super) struct Installed {
    pub(super) shim: Hooks,
    /// The hooks that stand for functions of the C library, in shared libraries too.
    pub(super) library: FxHashMap<String, usize>,
    /// The numbers of the hooks that the passes call.
    pub(super) instruments: Range<usize>,
}

pub(super) static INSTALLED: OnceLock<Installed> = OnceLock::new();
