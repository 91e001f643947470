//! State that the fibers of a run reach without an argument, as a `Platform`'s methods must.

/// Defines `enter` and `with` for a host thread's current `$state`.
#[macro_export]
macro_rules! ambient {
    ($visibility:vis $state:ty) => {
        thread_local! {
            /// A `RefCell` of the state, or null.
            static CURRENT: std::cell::Cell<*const ()> = const { std::cell::Cell::new(std::ptr::null()) };
        }

        /// Makes `state` this host thread's while `run` runs.
        $visibility fn enter<T>(state: &std::cell::RefCell<$state>, run: impl FnOnce() -> T) -> T {
            let outer: *const () = CURRENT.replace(std::ptr::from_ref(state).cast());
            let _restore = scopeguard::guard(outer, |outer| CURRENT.set(outer));
            run()
        }

        /// Lends out the state. `action` must not suspend.
        #[inline(always)]
        $visibility fn with<T>(action: impl FnOnce(&mut $state) -> T) -> T {
            // SAFETY: `enter` keeps it alive while it is set, and `action` can keep no borrow of it.
            match unsafe { CURRENT.get().cast::<std::cell::RefCell<$state>>().as_ref() } {
                Some(state) => action(&mut state.borrow_mut()),
                None => raw_lock::abort::abort("sim-cache: a simulated lock was used outside its run"),
            }
        }
    };
}
