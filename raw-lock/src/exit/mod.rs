//! The end of a thread.

#[cfg(all(feature = "std", glibc))]
mod loader;

#[cfg(all(feature = "std", glibc))]
pub use loader::stay_loaded;
#[cfg(all(feature = "std", glibc, not(keyed_locals)))]
pub(crate) use loader::stays_loaded;

use crate::nodes::heap;
use crate::seam::{Local, Platform};
use crate::thread::local;

/// There is nothing to do where no key is set under glibc.
#[cfg(not(all(feature = "std", glibc)))]
pub extern "C" fn stay_loaded() {}

impl Local {
    /// Gives back what the calling thread keeps on platform `P`, and ends its preference in every
    /// asymmetric lock. Locks still work afterwards.
    pub fn retire<P: Platform>() {
        if let Some(action) = local::<P>().on_retire.take() {
            action();
        }
        (local::<P>().asymmetric.iter()).for_each(|word| word.set(0));
        // A guard may outlast the state, in a thread-local.
        crate::waiting::put_off::send::<P>(local::<P>());
        heap::close::<P>();
        #[cfg(feature = "diagnostics")]
        crate::watch::end_thread::<P>();
    }
}

/// Has `action` run when this thread retires, in place of any other. Returns `false` if it is too late.
pub fn on_retire<P: Platform>(action: fn()) -> bool {
    let is_watched: bool = P::watch_exit();
    local::<P>().on_retire.set(is_watched.then_some(action));
    is_watched
}

/// Keeps a shared library loaded for its threads' destructors. It is for the crates whose locks call
/// `watch_exit`, so that a library with only a qspinlock can still be unloaded.
#[doc(hidden)]
#[macro_export]
macro_rules! stay_loaded {
    () => {
        #[used]
        // SAFETY: the section holds functions for the loader to call, and this one takes nothing.
        #[cfg_attr(
            all(target_os = "linux", target_env = "gnu"),
            unsafe(link_section = ".init_array")
        )]
        static STAY_LOADED: extern "C" fn() = $crate::exit::stay_loaded;

        /// For a cold path: a C linker takes from a static library only what something names.
        #[inline(always)]
        fn name_constructor() {
            core::hint::black_box(&STAY_LOADED);
        }
    };
}
