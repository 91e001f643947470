//! What the runtime learns when the program loads it.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;

use rustc_hash::FxHashMap;

use crate::host::layout::Malloc;

pub(super) struct Installed {
    pub(super) stubs: usize,
    pub(super) spare: usize,
    pub(super) malloc: Malloc,
    pub(super) caller: &'static AtomicUsize,
    /// The hooks that stand for functions of the C library, in shared libraries too.
    pub(super) library: FxHashMap<String, usize>,
    /// The numbers of the hooks that the passes call.
    pub(super) instruments: Range<usize>,
}

pub(super) static INSTALLED: OnceLock<Installed> = OnceLock::new();
