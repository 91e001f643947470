//! What the shim and the runtime agree on.

use std::sync::atomic::AtomicUsize;

/// Each hook's code is this long, so that a call's target tells which it is.
pub(super) const STUB_BYTES: usize = 32;

/// Room in the program's code for instructions that are moved out of line.
pub(super) const SPARE_BYTES: usize = 256 * 1024;

/// The descriptor of the executable's folder. Through it the program's first argument is the same wherever
/// that is: std copies it to the heap, where its length would move every later block.
pub(super) const PROGRAM_FOLDER: std::ffi::c_int = 199;

/// The program's own, or else the shim's.
pub(super) type Malloc = unsafe extern "C" fn(usize) -> *mut std::ffi::c_void;

/// Places in the shim.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Hooks {
    pub(super) table: usize,
    pub(super) stubs: usize,
    pub(super) spare: usize,
    pub(super) malloc: Malloc,
    /// The return address of the latest call of a library function, whose registers are all in use.
    pub(super) caller: &'static AtomicUsize,
}
