//! What the shim and the runtime agree on.

/// Each hook's code is this long, so that a call's target tells which it is.
pub(super) const STUB_BYTES: usize = 16;

/// Room in the program's code for instructions that are moved out of line.
pub(super) const SPARE_BYTES: usize = 256 * 1024;

/// Places in the shim.
#[repr(C)]
pub(crate) struct Hooks {
    pub(super) table: *mut *const (),
    pub(super) stubs: usize,
    pub(super) spare: usize,
}
