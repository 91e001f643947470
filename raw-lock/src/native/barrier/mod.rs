//! The system's call that runs a memory barrier on every thread of the process.

/// How the heavy side of a fence pair reaches other threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Handshake {
    /// Linux's `membarrier`. The light side is free.
    Membarrier,
    /// Windows' `FlushProcessWriteBuffers`. The light side is free.
    FlushProcessWriteBuffers,
    /// Both sides run a real fence: the system has no such call that is known to work, or refused it,
    /// or the program [chose so](crate::use_real_fences).
    Fences,
}

cfg_select! {
    all(any(target_os = "linux", windows), not(any(miri, raw_lock_portable))) => {
        #[cfg_attr(windows, path = "windows.rs")]
        #[cfg_attr(not(windows), path = "linux.rs")]
        mod system;
        pub(super) use system::{KIND, register, run};

        /// Any value but an empty one or 0 chooses real fences.
        const REAL_FENCES: &core::ffi::CStr = c"RAW_LOCK_REAL_FENCES";

        /// Whether the user allows the call, and it is known to do what it says here.
        pub(super) fn is_trusted() -> bool {
            !system::is_set(REAL_FENCES) && system::is_genuine()
        }
    }
    _ => {
        pub(super) const KIND: Handshake = Handshake::Fences;
        pub(super) use self::{is_trusted as register, is_trusted as run};

        pub(super) fn is_trusted() -> bool {
            false
        }
    }
}
