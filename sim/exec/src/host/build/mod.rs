//! Has `cargo run`, `cargo test` or `cargo bench` build the program, and tell how it would start it.

mod choice;
mod harness;
mod instrument;
mod invocation;
mod shim;
mod tools;

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use cargo_metadata::{Metadata, MetadataCommand, Package, TargetKind};

use super::interrupts;
use super::layout::Hooks;
use super::x86::is_instrumented;
use crate::Error;
use crate::target::{Identity, Target};
use invocation::Invocation;
use tools::{HOST, output_of, tool};

const RUNNER_VARIABLE: &str = "CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_RUNNER";
/// The user's own wrapper of rustc, which ours calls.
const WRAPPER_VARIABLE: &str = "SIM_CACHE_WRAPPER";

pub(crate) struct Built {
    pub(crate) identity: Identity,
    pub(crate) invocation: Invocation,
    pub(crate) is_criterion: bool,
    pub(crate) workspace: PathBuf,
    pub(crate) packages: Vec<PathBuf>,
    /// Our part of the build directory.
    pub(crate) folder: PathBuf,
}

fn flags<const COUNT: usize>(flags: [(&str, bool); COUNT]) -> impl Iterator<Item = &str> {
    (flags.into_iter()).filter_map(|(flag, is_set)| is_set.then_some(flag))
}

impl Target {
    fn cargo(&self, subcommand: &str) -> Command {
        let mut cargo: Command = tool("CARGO", "cargo");
        cargo.arg(subcommand);
        if let Some(path) = &self.manifest_path {
            cargo.arg("--manifest-path").arg(path);
        }
        cargo.args(flags([
            ("--locked", self.locked),
            ("--offline", self.offline),
            ("--frozen", self.frozen),
        ]));
        cargo
    }

    fn profile(&self) -> &str {
        let is_benchmark: bool = self.bench.is_some() && !self.release;
        (self.profile.as_deref()).unwrap_or(if is_benchmark { "bench" } else { "release" })
    }

    fn build_command(&self, package: &Package, kind: &TargetKind, name: &str) -> Command {
        let mut cargo: Command = self.cargo(match kind {
            TargetKind::Test | TargetKind::Lib => "test",
            TargetKind::Bench => "bench",
            _ => "run",
        });
        cargo.args(["--target", HOST, "--package", &package.id.repr]);
        cargo.arg(format!("--{kind}"));
        cargo.args((!self.lib).then_some(name));
        cargo.args(["--profile", self.profile()]);
        cargo.args(self.feature_flags());
        for (key, value) in [("lto", "fat"), ("debug", "limited")] {
            let profile: &str = self.profile();
            cargo.args(["--config", &format!("profile.{profile}.{key}={value:?}")]);
        }
        cargo
    }

    /// They are the same in whatever order the features were named.
    fn feature_flags(&self) -> Vec<String> {
        let names = self.features.iter().flat_map(|it| it.split([',', ' ']));
        let named = names
            .filter(|it| !it.is_empty())
            .map(|it| format!("--features={it}"));
        let others = flags([
            ("--all-features", self.all_features),
            ("--no-default-features", self.no_default_features),
        ]);
        Vec::from_iter(BTreeSet::from_iter(named.chain(others.map(str::to_owned))))
    }
}

/// `entry` is where the program will enter this executable.
pub(crate) fn build(
    target: &Target,
    arguments: &[OsString],
    entry: extern "C" fn(&Hooks),
) -> Result<Built, Error> {
    interrupts::catch_even_if_ignored();
    let metadata: Metadata =
        output_of((target.cargo("metadata")).args(["--no-deps", "--format-version=1"]))?
            .and_then(|text| MetadataCommand::parse(String::from_utf8_lossy(&text)).ok())
            .ok_or_else(|| {
                Error::Program("cargo cannot read the package, as it says above".to_owned())
            })?;
    let (package, kind, name): (&Package, TargetKind, &str) = target.choose(&metadata)?;
    let folder: PathBuf = metadata.target_directory.join("sim-cache").into();
    instrument::prepare(&folder, entry)?;

    let filter = target.filter.iter().map(OsString::from);
    let arguments: Vec<OsString> = filter.chain(arguments.iter().cloned()).collect();
    let mut cargo: Command = target.build_command(package, &kind, name);
    cargo.arg("--target-dir").arg(&folder);
    let mut invocation: Invocation = intercept(cargo.arg("--").args(&arguments), &folder)?
        .ok_or_else(|| Error::Program(format!("{name} does not build, as cargo says above")))?;
    let executable: Vec<u8> = fs::read(&invocation.executable)?;
    if !is_instrumented(&executable) {
        let cause: &str = "the linker ran, but left the code as it was. It takes rustc's own lld";
        return Err(Error::Toolchain(cause.to_owned()));
    }
    let has_harness: bool = matches!(kind, TargetKind::Test | TargetKind::Lib | TargetKind::Bench);
    let is_libtest: bool = has_harness && harness::is_libtest(&executable);
    let is_criterion: bool = has_harness && !is_libtest && harness::is_criterion(&executable);
    if is_criterion {
        harness::prepare_criterion(&mut invocation);
    }
    let words = arguments.iter().map(|it| it.to_string_lossy().into_owned());
    let others = metadata.packages.iter().filter(|it| it.id != package.id);
    Ok(Built {
        identity: Identity {
            command: [name.to_owned()].into_iter().chain(words).collect(),
            package: package.name.to_string(),
            kind: kind.to_string(),
            profile: target.profile().to_owned(),
            features: target.feature_flags(),
            tests: match is_libtest {
                true => harness::prepare_libtest(&mut invocation)?,
                false => Vec::new(),
            },
        },
        invocation,
        is_criterion,
        folder,
        packages: ([package].into_iter().chain(others))
            .filter_map(|it| Some(it.manifest_path.parent()?.into()))
            .collect(),
        workspace: metadata.workspace_root.clone().into(),
    })
}

/// Runs `cargo` with the two scripts in `folder`. Returns `None` if it fails.
fn intercept(cargo: &mut Command, folder: &Path) -> Result<Option<Invocation>, Error> {
    // Cargo splits a runner at spaces, which this name of the folder lacks.
    let open: fs::File = fs::File::open(folder)?;
    let unspaced: PathBuf = format!("/proc/{}/fd/{}", std::process::id(), open.as_raw_fd()).into();
    let ours: [(&str, OsString); 3] = [
        ("RUSTC_WRAPPER", folder.join(instrument::WRAPPER).into()),
        (RUNNER_VARIABLE, unspaced.join(instrument::RUNNER).into()),
        (
            WRAPPER_VARIABLE,
            env::var_os("RUSTC_WRAPPER").unwrap_or_default(),
        ),
    ];
    let output: Option<Vec<u8>> = output_of(cargo.envs(ours.clone()))?;
    let mut invocation: Option<Invocation> = output.as_deref().and_then(Invocation::parse);
    if let Some(Invocation { variables, .. }) = &mut invocation {
        for (name, _) in ours {
            variables.retain(|it| it.0 != name);
            variables.extend(env::var_os(name).map(|value| (name.into(), value)));
        }
    }
    Ok(invocation)
}
