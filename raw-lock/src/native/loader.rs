//! Keeps a shared library loaded while threads may still call its key's destructor.
//!
//! glibc does that by itself only for the destructors that it registers under the loader's lock.
//! Deleting the key on unloading would not do: a thread may be in the destructor already.

/// Runs as the library is loaded, when the loader's lock is the caller's anyway.
pub extern "C" fn stay_loaded() {
    #[cfg(all(glibc, not(miri), not(target_feature = "crt-static")))]
    {
        use libc::{AT_PHDR, Dl_info, RTLD_LAZY, RTLD_NODELETE, RTLD_NOLOAD, c_void};

        let object_at = |address: *const c_void| {
            let mut object: core::mem::MaybeUninit<Dl_info> = core::mem::MaybeUninit::uninit();
            // SAFETY: the address is only looked up, and success fills in the record.
            unsafe {
                (libc::dladdr(address, object.as_mut_ptr()) != 0).then(|| object.assume_init())
            }
        };
        // SAFETY: the call takes no pointers.
        let headers: usize = unsafe { libc::getauxval(AT_PHDR) } as usize;
        let program: Option<Dl_info> = object_at(core::ptr::without_provenance(headers));
        if let Some(own) = object_at(stay_loaded as *const c_void)
            && program.is_none_or(|program| program.dli_fbase != own.dli_fbase)
        {
            // SAFETY: the name is the loader's own, and with `RTLD_NOLOAD` no code runs.
            unsafe { libc::dlopen(own.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE) };
        }
    }
}

/// For each crate whose locks call `watch_exit`. A library with only a qspinlock can be unloaded.
#[doc(hidden)]
#[macro_export]
macro_rules! stay_loaded {
    () => {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        #[used]
        // SAFETY: the section holds functions for the loader to call, and this one takes nothing.
        #[unsafe(link_section = ".init_array")]
        static STAY_LOADED: extern "C" fn() = $crate::internal::stay_loaded;
    };
}
