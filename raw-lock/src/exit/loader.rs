//! Keeps a shared library loaded while threads may still call its key's destructor.
//!
//! glibc does that by itself only for the destructors that it registers under the loader's lock.
//! Deleting the key on unloading would not do: a thread may be in the destructor already.

use core::ffi::c_void;
use core::mem::MaybeUninit;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;

use libc::{AT_PHDR, Dl_info, RTLD_LAZY, RTLD_NODELETE, RTLD_NOLOAD};

const HAS_LOADER: bool = cfg!(not(any(miri, target_feature = "crt-static")));

/// Relaxed, since it guards no data.
static STAYS: AtomicBool = AtomicBool::new(!HAS_LOADER);

#[cfg(not(keyed_locals))]
/// Whether this code is sure to outlive every thread.
pub(crate) fn stays_loaded() -> bool {
    STAYS.load(Relaxed)
}

/// Runs as the library is loaded, when the loader's lock is the caller's anyway.
pub extern "C" fn stay_loaded() {
    if HAS_LOADER && let Some(own) = object_at(stay_loaded as *const c_void) {
        // SAFETY: the call takes no pointers.
        let headers: usize = unsafe { libc::getauxval(AT_PHDR) } as usize;
        let is_the_program: bool = object_at(core::ptr::without_provenance(headers))
            .is_some_and(|program| program.dli_fbase == own.dli_fbase);
        // SAFETY: the name is the loader's own, and with `RTLD_NOLOAD` no code runs.
        let pin =
            || unsafe { libc::dlopen(own.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE) };
        STAYS.store(is_the_program || !pin().is_null(), Relaxed);
    }
}

fn object_at(address: *const c_void) -> Option<Dl_info> {
    let mut object: MaybeUninit<Dl_info> = MaybeUninit::uninit();
    // SAFETY: the address is only looked up, and success fills in the record.
    unsafe { (libc::dladdr(address, object.as_mut_ptr()) != 0).then(|| object.assume_init()) }
}
