//! A thread's state where the linker lays out thread-locals.

use core::ptr::NonNull;

use crate::{Local, Native};

std::thread_local! {
    // Without a destructor, so that it outlives every thread-local that has one.
    static LOCAL: Local = const { Local::new(0) };
}

#[inline(always)]
pub(in crate::native) fn local() -> NonNull<Local> {
    LOCAL.with(|local| NonNull::from(local))
}

pub(in crate::native) fn watch_exit() -> bool {
    #[cfg(glibc)]
    if crate::exit::stays_loaded() {
        return watch_by_key();
    }
    watch_by_thread_local()
}

/// glibc registers a thread-local's destructor under the loader's lock. The caller may hold a mutex
/// that a library's constructor wants under that same lock. A key takes none.
#[cfg(glibc)]
fn watch_by_key() -> bool {
    use core::cell::Cell;

    use super::key::Key;

    static EXIT: Key = Key::new(on_exit);
    std::thread_local!(static HAS_ENDED: Cell<bool> = const { Cell::new(false) });

    extern "C" fn on_exit(_: *mut core::ffi::c_void) {
        HAS_ENDED.set(true);
        Local::retire::<Native>();
    }

    !HAS_ENDED.get() && EXIT.set(local().as_ptr().cast())
}

fn watch_by_thread_local() -> bool {
    struct RetireOnExit;

    impl Drop for RetireOnExit {
        fn drop(&mut self) {
            Local::retire::<Native>();
        }
    }

    std::thread_local!(static EXIT: RetireOnExit = const { RetireOnExit });
    EXIT.try_with(|_| ()).is_ok()
}
