//! Builds a program with every access and basic block turned into a call of a hook.
//!
//! Fat LTO puts the program, its dependencies and std into one optimised module. The toolchain's own
//! lld then runs three passes over it, last of all: SanitizerCoverage's for blocks, ThreadSanitizer's for
//! calls and atomics, and AddressSanitizer's for other accesses, as only that sees any width.

use std::ffi::OsString;
use std::fs;
use std::hash::BuildHasher;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use cargo_metadata::{BuildScript, Message, Metadata, MetadataCommand, Package, TargetKind};
use lock_harness::files;
use rustc_hash::FxBuildHasher;

use super::code::is_instrumented;
use super::environment::{self, Environment};
use super::layout::Hooks;
use super::shim;
use crate::Error;
use crate::target::Target;

const HOST: &str = "x86_64-unknown-linux-gnu";

const PASSES: &str = "forceattrs,sancov-module,function(tsan),asan<kernel>";

const LLVM_OPTIONS: [&str; 13] = [
    "-force-attribute=sanitize_thread",
    "-force-attribute=sanitize_address",
    // It would add landing pads for C++.
    "-tsan-handle-cxx-exceptions=0",
    "-tsan-instrument-memory-accesses=0",
    // Only a call for each access: no shadow memory, no red zones, and none left out as safe.
    "-asan-instrumentation-with-call-threshold=0",
    "-asan-stack=0",
    "-asan-globals=0",
    "-asan-opt=0",
    "-asan-use-stack-safety=0",
    "-asan-instrument-byval=0",
    "-sanitizer-coverage-level=3",
    "-sanitizer-coverage-trace-pc",
    "-sanitizer-coverage-prune-blocks=0",
];

pub(crate) struct Built {
    pub(crate) name: String,
    pub(crate) executable: PathBuf,
    pub(crate) workspace: PathBuf,
    pub(crate) packages: Vec<PathBuf>,
    /// Our part of the build directory.
    pub(crate) folder: PathBuf,
    pub(crate) environment: Environment,
    /// What cargo gives a test or a benchmark.
    pub(crate) working_folder: Option<PathBuf>,
    pub(crate) last_argument: Option<&'static str>,
}

/// The tool that cargo would use, when it runs this command.
fn tool(variable: &str, name: &str) -> Command {
    let mut command: Command =
        Command::new(std::env::var_os(variable).unwrap_or_else(|| name.into()));
    command.stdin(Stdio::null()).stderr(Stdio::inherit());
    command
}

/// Standard output, if the command succeeds.
fn output_of(command: &mut Command) -> Result<Option<String>, Error> {
    let Output { status, stdout, .. } = command.output().map_err(|error| {
        Error::Toolchain(format!(
            "cannot run {}: {error}",
            command.get_program().display()
        ))
    })?;
    Ok(status
        .success()
        .then(|| String::from_utf8_lossy(&stdout).into_owned()))
}

fn flags<const COUNT: usize>(flags: [(&str, bool); COUNT]) -> impl Iterator<Item = &str> {
    flags
        .into_iter()
        .filter_map(|(flag, is_set)| is_set.then_some(flag))
}

/// `entry` is where the program will enter this executable.
pub(crate) fn build(target: &Target, entry: extern "C" fn(&Hooks)) -> Result<Built, Error> {
    let cargo = |subcommand: &str| {
        let mut cargo: Command = tool("CARGO", "cargo");
        cargo.arg(subcommand);
        cargo.args(
            target
                .manifest_path
                .iter()
                .flat_map(|path| ["--manifest-path".as_ref(), path.as_os_str()]),
        );
        cargo.args(flags([
            ("--locked", target.locked),
            ("--offline", target.offline),
            ("--frozen", target.frozen),
        ]));
        cargo
    };
    let metadata: Metadata =
        output_of(cargo("metadata").args(["--no-deps", "--format-version=1"]))?
            .and_then(|text| MetadataCommand::parse(text).ok())
            .ok_or_else(|| {
                Error::Program("cargo cannot read the package, as it says above".to_owned())
            })?;
    let (package, kind, name): (&Package, TargetKind, &str) = target.choose(&metadata)?;
    let folder: PathBuf = metadata.target_directory.join("sim-cache").into();
    let shim: PathBuf = prepare_shim(&folder, entry)?;

    let mut rustc: Command = cargo("rustc");
    rustc.args(["--message-format=json-render-diagnostics", "--target", HOST]);
    rustc.args(["--package", &package.id.repr, &format!("--{kind}")]);
    let profile: &str = match (target.lib, target.profile.as_str()) {
        (false, profile) => profile,
        // Only with these two profiles does cargo build a library as its tests.
        (true, "release" | "bench") => "bench",
        (true, "dev" | "test") => "test",
        (true, other) => {
            rustc.args(["--config", &format!("profile.bench.inherits={other:?}")]);
            "bench"
        }
    };
    rustc
        .args((!target.lib).then_some(name))
        .args(["--profile", profile]);
    rustc.args(flags([
        ("--all-features", target.all_features),
        ("--no-default-features", target.no_default_features),
    ]));
    rustc.args(
        target
            .features
            .iter()
            .flat_map(|features| ["--features", features]),
    );
    rustc.arg("--target-dir").arg(&folder);
    for (key, value) in [
        ("lto", "fat"),
        ("debug", "line-tables-only"),
        ("strip", "none"),
        ("split-debuginfo", "off"),
    ] {
        rustc.args(["--config", &format!("profile.{profile}.{key}={value:?}")]);
    }
    rustc.args([
        "--",
        "-Clinker-plugin-lto",
        "-Clink-arg=-Wl,-plugin-opt=O3",
        "-Clink-arg=-Xlinker",
    ]);
    rustc.arg(format!("-Clink-arg=--lto-newpm-passes={PASSES}"));
    rustc.args(LLVM_OPTIONS.map(|option| format!("-Clink-arg=-Wl,-mllvm,{option}")));
    rustc.arg(
        ["-Clink-arg=".into(), shim.into_os_string()]
            .into_iter()
            .collect::<OsString>(),
    );

    let messages: String = output_of(&mut rustc)?.ok_or_else(|| {
        Error::Program(format!(
            "{name} does not build, as cargo says above. If only linking failed, remove any setting that replaces rustc's own linker"
        ))
    })?;
    let (mut executable, mut scripts): (Option<PathBuf>, Vec<BuildScript>) = Default::default();
    for message in Message::parse_stream(messages.as_bytes()) {
        match message? {
            // A test's package has its binaries built too.
            Message::CompilerArtifact(artifact)
                if artifact.target.name == name
                    && artifact.target.is_bin() == (kind == TargetKind::Bin) =>
            {
                executable = artifact.executable.map(PathBuf::from).or(executable)
            }
            Message::BuildScriptExecuted(script) => scripts.push(script),
            _ => {}
        }
    }
    let executable: PathBuf =
        executable.ok_or_else(|| Error::Program(format!("{name} is not an executable")))?;
    if !is_instrumented(&fs::read(&executable)?) {
        let cause: &str = "the linker ran, but left the code as it was. It takes rustc's own lld";
        return Err(Error::Toolchain(cause.to_owned()));
    }
    let has_harness: bool = matches!(kind, TargetKind::Test | TargetKind::Lib | TargetKind::Bench);
    let mut environment: Environment = environment::of(package, &scripts)?;
    // Tests that ran side by side would blur each other's results.
    if has_harness && std::env::var_os("RUST_TEST_THREADS").is_none() {
        environment
            .entry("RUST_TEST_THREADS".to_owned())
            .or_insert("1".into());
    }
    Ok(Built {
        working_folder: (package.manifest_path.parent())
            .filter(|_| has_harness)
            .map(PathBuf::from),
        last_argument: target.bench.as_ref().map(|_| "--bench"),
        name: name.to_owned(),
        executable,
        folder,
        environment,
        packages: ([package]
            .into_iter()
            .chain(metadata.packages.iter().filter(|it| it.id != package.id)))
        .filter_map(|it| Some(it.manifest_path.parent()?.into()))
        .collect(),
        workspace: metadata.workspace_root.clone().into(),
    })
}

/// Writes the runtime and compiles the shim, unless they are there. Returns the shim's object.
///
/// A program holds only the runtime's path, so it is linked again only if the hooks change.
fn prepare_shim(folder: &Path, entry: extern "C" fn(&Hooks)) -> Result<PathBuf, Error> {
    let libraries: Option<String> =
        output_of(tool("RUSTC", "rustc").args(["--print=target-libdir", "--target", HOST]))?;
    if !libraries.is_some_and(|path| {
        Path::new(path.trim())
            .with_file_name("bin/rust-lld")
            .exists()
    }) {
        let cause: String = format!("it has no rust-lld for {HOST}. Those from rustup have");
        return Err(Error::Toolchain(cause));
    }
    fs::create_dir_all(folder)?;
    let (runtime, image): (PathBuf, Vec<u8>) =
        (folder.join("runtime.so"), shim::runtime_image(entry)?);
    if !fs::read(&runtime).is_ok_and(|old| old == image) {
        files::replace(&runtime, |file| file.write_all(&image))?;
    }
    let source: String = shim::source(&runtime);
    let object: PathBuf = folder.join(format!("shim-{:016x}.o", FxBuildHasher.hash_one(&source)));
    if !object.exists() {
        let scratch: tempfile::TempDir = tempfile::tempdir_in(folder)?;
        let [from, to]: [PathBuf; 2] = ["shim.rs", "shim.o"].map(|name| scratch.path().join(name));
        fs::write(&from, source)?;
        let mut rustc: Command = tool("RUSTC", "rustc");
        rustc.args([
            "--edition=2021",
            "--crate-type=lib",
            "--emit=obj",
            "--target",
            HOST,
        ]);
        output_of(rustc.arg(from).arg("-o").arg(&to))?.ok_or_else(|| {
            Error::Toolchain("rustc cannot compile the hooks, as it says above".to_owned())
        })?;
        fs::rename(to, &object)?;
    }
    Ok(object)
}
