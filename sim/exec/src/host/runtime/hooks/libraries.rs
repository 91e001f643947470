//! Leads shared libraries' calls of the C library to the hooks, by rewriting their tables of imports.

use std::ffi::{CStr, OsStr, c_char, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{fs, ptr};

use object::{Object, ObjectSymbol, ObjectSymbolTable, Relocation, RelocationTarget};
use sim_model::engine::PAGE_BYTES;

use crate::host::runtime::drivers::in_runtime;
use crate::host::runtime::host_thread::own_header;
use crate::host::runtime::installed::INSTALLED;
use crate::host::runtime::state::Runtime;
use crate::host::x86::{is_import, makes_system_calls};

/// The runtime itself uses these.
const OWN: [&str; 7] = [
    "libc.",
    "libm.",
    "libgcc_s.",
    "libpthread.",
    "libdl.",
    "librt.",
    "ld-linux",
];

/// Where each library is loaded, and its file.
fn loaded() -> Vec<(usize, PathBuf)> {
    unsafe extern "C" fn add(
        library: *mut libc::dl_phdr_info,
        _: usize,
        list: *mut c_void,
    ) -> c_int {
        // SAFETY: the loader passes a record with a name, and the list is the one below.
        unsafe {
            let name: &OsStr = OsStr::from_bytes(CStr::from_ptr((*library).dlpi_name).to_bytes());
            (*list.cast::<Vec<(usize, PathBuf)>>())
                .push(((*library).dlpi_addr as usize, name.into()));
        }
        0
    }
    let mut list: Vec<(usize, PathBuf)> = Vec::new();
    // SAFETY: `add` takes such a list.
    unsafe { libc::dl_iterate_phdr(Some(add), ptr::from_mut(&mut list).cast()) };
    list
}

impl Runtime {
    pub(crate) fn redirect_new_libraries(&self) {
        for (base, path) in loaded() {
            let name: &[u8] = path.file_name().unwrap_or_default().as_bytes();
            let is_own: bool = base == own_header().addr()
                || OWN.iter().any(|own| name.starts_with(own.as_bytes()));
            if !is_own
                && self
                    .kernel
                    .libraries
                    .borrow_mut()
                    .insert((base, path.clone()))
            {
                redirect(base, &path);
            }
        }
    }
}

/// `dlsym`, which follows the loading of a library, and by which some crates find functions such as `getrandom`.
pub(super) unsafe extern "C" fn look_up(library: *mut c_void, name: *const c_char) -> *mut c_void {
    in_runtime(|context| context.runtime.redirect_new_libraries());
    // SAFETY: the arguments are those of the program's own call.
    unsafe {
        let hook: Option<&usize> = (CStr::from_ptr(name).to_str().ok())
            .filter(|_| library == libc::RTLD_DEFAULT)
            .and_then(|name| INSTALLED.wait().library.get(name));
        hook.map_or_else(
            || libc::dlsym(library, name),
            |&hook| std::ptr::with_exposed_provenance_mut(hook),
        )
    }
}

/// `dlclose`. A library that is loaded again has fresh imports.
pub(super) unsafe extern "C" fn close(library: *mut c_void) -> c_int {
    // SAFETY: the program's own call.
    let result: c_int = unsafe { libc::dlclose(library) };
    in_runtime(|context| {
        let left: Vec<(usize, PathBuf)> = loaded();
        context
            .runtime
            .kernel
            .libraries
            .borrow_mut()
            .retain(|it| left.contains(it));
    });
    result
}

fn redirect(base: usize, path: &Path) -> Option<()> {
    let bytes: Vec<u8> = fs::read(path).ok()?;
    let file: object::File<'_> = object::File::parse(&*bytes).ok()?;
    let symbols = file.dynamic_symbol_table()?;
    let import = |(offset, relocation): (u64, Relocation)| match relocation.target() {
        RelocationTarget::Symbol(index) if is_import(&relocation) => {
            let symbol = symbols
                .symbol_by_index(index)
                .ok()
                .filter(|it| it.is_undefined())?;
            let (name, hook): (&String, &usize) = INSTALLED
                .wait()
                .library
                .get_key_value(symbol.name().ok()?)?;
            Some((base + offset as usize, name.as_str(), *hook))
        }
        _ => None,
    };
    let imports: Vec<(usize, &str, usize)> =
        file.dynamic_relocations()?.filter_map(import).collect();
    // Its threads would sleep unseen and stop all others, so they stay real ones. OpenMP's do so.
    if imports.iter().any(|it| it.1 == "pthread_create") && makes_system_calls(&file) {
        return None;
    }
    for (entry, _, hook) in imports {
        let page: *mut c_void = ptr::with_exposed_provenance_mut(entry / PAGE_BYTES * PAGE_BYTES);
        // SAFETY: the entry is in the library's data, and the hook does what the function there does.
        unsafe {
            if libc::mprotect(page, PAGE_BYTES, libc::PROT_READ | libc::PROT_WRITE) == 0 {
                ptr::with_exposed_provenance_mut::<usize>(entry).write(hook);
            }
        }
    }
    Some(())
}
