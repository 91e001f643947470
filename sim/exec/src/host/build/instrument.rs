//! The files with which cargo builds a program so that every access and basic block calls a hook.
//!
//! Fat LTO puts the program, its dependencies and std into one optimised module. The toolchain's own
//! lld then runs three passes over it, last of all: SanitizerCoverage's for blocks, ThreadSanitizer's for
//! calls and atomics, and AddressSanitizer's for other accesses, as only that sees any width. A search takes those from
//! ThreadSanitizer's too, which tells volatile ones apart and leaves out what no other thread can reach.

use std::fs::{self, File, Permissions};
use std::hash::BuildHasher;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use memmap2::Mmap;
use rustc_hash::FxBuildHasher;
use tempfile::NamedTempFile;

use super::shim;
use super::tools::{HOST, output_of, tool};
use crate::Error;
use crate::host::layout::Hooks;

/// What differs between the build that is timed and the one that is searched.
struct Instrumentation {
    passes: &'static str,
    llvm_options: &'static [&'static str],
    /// For every crate.
    code_flags: &'static str,
}

const TIMED: Instrumentation = Instrumentation {
    passes: "forceattrs,sancov-module,function(tsan),asan<kernel>",
    llvm_options: &[
        "-force-attribute=sanitize_address",
        "-tsan-instrument-memory-accesses=0",
        // Only a call for each access: no shadow memory, no red zones, and none left out as safe.
        "-asan-instrumentation-with-call-threshold=0",
        "-asan-stack=0",
        "-asan-globals=0",
        "-asan-opt=0",
        "-asan-use-stack-safety=0",
        "-asan-instrument-byval=0",
    ],
    code_flags: "",
};

const SEARCHED: Instrumentation = Instrumentation {
    passes: "forceattrs,sancov-module,function(tsan)",
    llvm_options: &["-tsan-distinguish-volatile"],
    // The optimiser would otherwise make a guarded read whatever its guard says, and that would be a race.
    code_flags: "-Cllvm-args=-force-attribute=sanitize_thread",
};

const LLVM_OPTIONS: [&str; 5] = [
    "-force-attribute=sanitize_thread",
    // It would add landing pads for C++.
    "-tsan-handle-cxx-exceptions=0",
    "-sanitizer-coverage-level=3",
    "-sanitizer-coverage-trace-pc",
    "-sanitizer-coverage-prune-blocks=0",
];

/// They follow the user's own, and so override them.
const RUSTC_FLAGS: [&str; 9] = [
    "-Cdebuginfo=limited",
    "-Cstrip=none",
    "-Csplit-debuginfo=off",
    "-Clinker-plugin-lto",
    "-Clink-arg=-fuse-ld=lld",
    "-Clink-arg=-Wl,-plugin-opt=O3",
    // Statics then lie alike in their cache lines, however long the paths among the constants are.
    "-Clink-arg=-Wl,-z,separate-loadable-segments",
    // The passes have commas in them.
    "-Clink-arg=-Xlinker",
    "-Clink-arg=--lto-newpm-passes=",
];

pub(super) const WRAPPER: &str = "rustc";
pub(super) const RUNNER: &str = "runner";

/// Writes the runtime, the shim and the two scripts into `folder`, unless they are there. `entry` is where
/// the program will enter this executable.
///
/// A program holds only the runtime's path, so it is built again only if the hooks or the flags change.
pub(super) fn prepare(
    folder: &Path,
    is_search: bool,
    entry: extern "C" fn(&Hooks),
) -> Result<(), Error> {
    let own: Instrumentation = if is_search { SEARCHED } else { TIMED };
    let linkers: PathBuf = find_linkers()?;
    fs::create_dir_all(folder)?;
    // Another command may be doing the same.
    let lock: File = File::open(folder)?;
    lock.lock()?;
    let runtime: PathBuf = folder.join("runtime.so");
    put(&runtime, &shim::runtime_image(entry)?)?;
    let (source, wrapper): (String, &str) = (shim::source(&runtime), include_str!("rustc.sh"));
    let digest: u64 = FxBuildHasher.hash_one((&source, wrapper, own.code_flags));
    let object: PathBuf = folder.join(format!("shim-{digest:016x}.o"));
    if !object.exists() {
        compile(&source, &object)?;
    }
    let mut flags: String = RUSTC_FLAGS.join("\n") + own.passes;
    flags.extend(
        (LLVM_OPTIONS.iter().chain(own.llvm_options))
            .map(|option| format!("\n-Clink-arg=-Wl,-mllvm,{option}")),
    );
    flags += &format!("\n-Clink-arg=-B{}", linkers.display());
    flags += &format!("\n-Clink-arg={}\n", object.display());
    // Cargo does not know of them, so it would take programs that were built with others for fresh.
    let programs: PathBuf = folder.join(HOST);
    if programs.exists() && !has(&folder.join("flags"), flags.as_bytes()) {
        fs::remove_dir_all(programs)?;
    }
    put(&folder.join("flags"), flags.as_bytes())?;
    put(&folder.join("code-flags"), own.code_flags.as_bytes())?;
    put(&folder.join(WRAPPER), wrapper.as_bytes())?;
    Ok(put(&folder.join(RUNNER), include_bytes!("runner.sh"))?)
}

fn has(path: &Path, bytes: &[u8]) -> bool {
    // SAFETY: `put` never writes to a file that is in place.
    let old: io::Result<Mmap> = File::open(path).and_then(|file| unsafe { Mmap::map(&file) });
    old.is_ok_and(|old| *old == *bytes)
}

/// A process that uses the old file keeps it.
fn put(path: &Path, bytes: &[u8]) -> io::Result<()> {
    if !has(path, bytes) {
        let mut file: NamedTempFile = NamedTempFile::new_in(path.parent().unwrap_or(path))?;
        file.write_all(bytes)?;
        (file.as_file()).set_permissions(Permissions::from_mode(0o755))?;
        file.persist(path)?;
    }
    Ok(())
}

/// The folder in which a C compiler finds the toolchain's lld.
fn find_linkers() -> Result<PathBuf, Error> {
    let libraries: Option<Vec<u8>> =
        output_of(tool("RUSTC", "rustc").args(["--print=target-libdir", "--target", HOST]))?;
    let beside = |path: Vec<u8>| {
        Path::new(String::from_utf8_lossy(&path).trim()).with_file_name("bin/gcc-ld")
    };
    (libraries.map(beside).filter(|it| it.exists())).ok_or_else(|| {
        Error::Toolchain(format!(
            "it has no rust-lld for {HOST}. Those from rustup have"
        ))
    })
}

fn compile(source: &str, object: &Path) -> Result<(), Error> {
    let scratch: tempfile::TempDir = tempfile::tempdir_in(object.parent().unwrap_or(object))?;
    let [from, to]: [PathBuf; 2] = ["shim.rs", "shim.o"].map(|name| scratch.path().join(name));
    fs::write(&from, source)?;
    let mut rustc: Command = tool("RUSTC", "rustc");
    rustc.args(["--edition=2021", "--crate-type=lib", "--emit=obj"]);
    output_of(rustc.args(["--target", HOST]).arg(from).arg("-o").arg(&to))?.ok_or_else(|| {
        Error::Toolchain("rustc cannot compile the hooks, as it says above".to_owned())
    })?;
    Ok(fs::rename(to, object)?)
}
