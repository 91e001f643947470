//! The one object that is linked into a program, and the runtime that it loads.
//!
//! The runtime must not be instrumented, and `cargo install` installs only executables. So it is a
//! copy of this executable, marked as a library and entered at another function.

use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use memmap2::{MmapMut, MmapOptions};
use object::LittleEndian as Little;
use object::elf::{DF_1_PIE, DT_FLAGS_1, ET_DYN, FileHeader64, PT_DYNAMIC, PT_TLS};
use object::read::elf::{FileHeader, ProgramHeader};

use crate::host::layout::{Hooks, SPARE_BYTES, STUB_BYTES};
use crate::host::runtime::{Hook, Kind, hooks, own_header};
use crate::host::x86::stub;

/// Makes the program's thread-locals large enough for the runtime's to lie over them.
const THREAD_LOCAL_BYTES: u64 = 8192;

/// The Rust source of the shim. Its definitions are hidden, so the C library does not use them.
pub(super) fn source(runtime: &Path) -> String {
    let hooks: Vec<Hook> = hooks();
    let mut stubs: String = String::new();
    for (index, hook) in hooks.iter().enumerate() {
        let (name, is_library): (&str, bool) = (&hook.name, hook.kind == Kind::Library);
        let follows_calls: bool = name.starts_with("__tsan_func_");
        let code: String = stub(index, is_library, hook.place, follows_calls);
        stubs += &format!(".balign {STUB_BYTES}; .weak {name}; .hidden {name}; {name}: {code}\n");
    }
    let path: Vec<String> = (runtime.as_os_str().as_bytes().iter().map(u8::to_string)).collect();
    let assembly: String = format!(
        include_str!("../x86/shim.s"),
        stubs = stubs,
        stub_bytes = STUB_BYTES,
        table_bytes = 8 * hooks.len(),
        spare_bytes = SPARE_BYTES,
        thread_local_bytes = THREAD_LOCAL_BYTES,
        path = path.join(","),
    );
    format!("#![no_std]\ncore::arch::global_asm!({assembly:?}, options(att_syntax, raw));\n")
}

/// This executable as a library that starts at `entry`.
pub(super) fn runtime_image(entry: extern "C" fn(&Hooks)) -> io::Result<MmapMut> {
    const ENTRY_FIELD: std::ops::Range<usize> = 24..32;
    let unfit = |cause: &str| {
        io::Error::other(format!("this sim-cache cannot be its own runtime: {cause}"))
    };
    // SAFETY: the kernel lets no one write to an executable that runs.
    let mut image: MmapMut =
        unsafe { MmapOptions::new().map_copy(&File::open("/proc/self/exe")?) }?;
    let header: &FileHeader64<Little> = FileHeader64::parse(&*image).map_err(io::Error::other)?;
    if header.e_type(Little) != ET_DYN || cfg!(target_feature = "crt-static") {
        return Err(unfit(
            "it must be dynamically linked and position-independent, as by default",
        ));
    }
    let mut dynamic: std::ops::Range<usize> = 0..0;
    for segment in header
        .program_headers(Little, &*image)
        .map_err(io::Error::other)?
    {
        let (start, size): (u64, u64) = segment.file_range(Little);
        match segment.p_type(Little) {
            PT_DYNAMIC => dynamic = start as usize..(start + size) as usize,
            PT_TLS if segment.p_memsz(Little) + segment.p_align(Little) > THREAD_LOCAL_BYTES => {
                return Err(unfit("its thread-locals are too large"));
            }
            _ => {}
        }
    }
    // glibc refuses to load a file that says it is an executable.
    for [tag, value] in image[dynamic].as_chunks_mut::<8>().0.as_chunks_mut::<2>().0 {
        if i64::from_le_bytes(*tag) == DT_FLAGS_1.0 {
            *value = (u64::from_le_bytes(*value) & !DF_1_PIE.0).to_le_bytes();
        }
    }
    let offset: usize = (entry as *const ()).addr() - own_header().addr();
    image[ENTRY_FIELD].copy_from_slice(&offset.to_le_bytes());
    Ok(image)
}
