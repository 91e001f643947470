//! Has `cargo run`, `cargo test` or `cargo bench` build the program, and tell how it would start it.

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
use std::{env, fs, io};

use cargo_metadata::{Artifact, Message, Metadata, MetadataCommand, Package, TargetKind};

use super::code::Workspace;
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
    /// Its main file, from its package's folder on.
    pub(crate) file: String,
    pub(crate) is_criterion: bool,
    pub(crate) workspace: Workspace,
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

    /// Cargo's command for the program or the tests, with no more flags than name them.
    fn selection(&self) -> Command {
        let has_tests: bool = self.is_suite() || self.lib || !self.test.is_empty();
        let mut cargo: Command = self.cargo(match self.bench {
            Some(_) => "bench",
            None if has_tests => "test",
            None => "run",
        });
        for (flag, names) in [
            ("--package", self.package.as_slice()),
            ("--bin", self.bin.as_slice()),
            ("--example", self.example.as_slice()),
            ("--bench", self.bench.as_slice()),
            ("--test", &self.test),
        ] {
            cargo.args(names.iter().flat_map(|name| [flag, name]));
        }
        let names_none: bool = !self.lib && self.test.is_empty();
        cargo.args(flags([
            ("--workspace", self.workspace),
            ("--lib", self.lib),
            ("--tests", self.tests || (self.workspace && names_none)),
        ]));
        cargo
    }

    fn build_command(&self, is_search: bool) -> Command {
        let (mut cargo, profile): (Command, &str) = (self.selection(), self.profile());
        cargo.args(["--target", HOST, "--profile", profile]);
        cargo.arg("--message-format=json-render-diagnostics");
        cargo.args(self.feature_flags());
        let has_checks: bool = is_search && !self.release && self.profile.is_none();
        let checks = ["debug-assertions=true", "overflow-checks=true"].into_iter();
        for setting in ["lto='fat'", "debug='limited'"]
            .into_iter()
            .chain(checks.filter(|_| has_checks))
        {
            cargo.args(["--config", &format!("profile.{profile}.{setting}")]);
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

/// Returns at least one program, and only a search has more. `entry` is where they will enter this executable.
pub(crate) fn build(
    target: &Target,
    arguments: &[OsString],
    is_search: bool,
    entry: extern "C" fn(&Hooks),
) -> Result<Vec<Built>, Error> {
    interrupts::catch_even_if_ignored();
    let metadata: Metadata =
        output_of((target.cargo("metadata")).args(["--no-deps", "--format-version=1"]))?
            .and_then(|text| MetadataCommand::parse(String::from_utf8_lossy(&text)).ok())
            .ok_or_else(|| {
                Error::Program("cargo cannot read the package, as it says above".to_owned())
            })?;
    let mut cargo: Command = target.build_command(is_search);
    let mut folder: PathBuf = metadata.target_directory.join("sim-cache").into();
    folder.extend(is_search.then_some("search"));
    instrument::prepare(&folder, is_search, entry)?;

    let filter = target.filter.iter().map(OsString::from);
    let arguments: Vec<OsString> = filter.chain(arguments.iter().cloned()).collect();
    cargo.arg("--target-dir").arg(&folder);
    let mut programs: Vec<Built> = Vec::new();
    for (artifact, mut invocation) in intercept(cargo.arg("--").args(&arguments), &folder)? {
        let executable: Vec<u8> = fs::read(&invocation.executable)?;
        if !is_instrumented(&executable, is_search) {
            let cause: &str =
                "the linker ran, but left the code as it was. It takes rustc's own lld";
            return Err(Error::Toolchain(cause.to_owned()));
        }
        let is_libtest: bool = artifact.profile.test && harness::is_libtest(&executable);
        let is_criterion: bool =
            artifact.profile.test && !is_libtest && harness::is_criterion(&executable);
        if is_criterion {
            harness::prepare_criterion(&mut invocation);
        }
        let tests: Option<Vec<String>> = match is_libtest {
            true => harness::prepare_libtest(&mut invocation)?,
            false => None,
        };
        if tests.as_ref().is_some_and(Vec::is_empty) {
            continue;
        }
        let mut packages: Vec<&Package> = metadata.packages.iter().collect();
        packages.sort_by_key(|it| it.id != artifact.package_id);
        let root = artifact
            .manifest_path
            .parent()
            .unwrap_or(&artifact.manifest_path);
        let file = &artifact.target.src_path;
        let words = arguments.iter().map(|it| it.to_string_lossy().into_owned());
        let folders = packages.iter().filter_map(|it| it.manifest_path.parent());
        programs.push(Built {
            file: format!(
                "{}/{}",
                packages[0].name,
                file.strip_prefix(root).unwrap_or(file)
            ),
            identity: Identity {
                command: [artifact.target.name.clone()]
                    .into_iter()
                    .chain(words)
                    .collect(),
                package: packages[0].name.to_string(),
                kind: match target.lib {
                    true => TargetKind::Lib.to_string(),
                    false => artifact.target.kind[0].to_string(),
                },
                profile: target.profile().to_owned(),
                features: target.feature_flags(),
                tests: tests.unwrap_or_default(),
            },
            invocation,
            is_criterion,
            folder: folder.clone(),
            workspace: Workspace {
                root: metadata.workspace_root.clone().into(),
                packages: folders.map(PathBuf::from).collect(),
            },
        });
    }
    let cause: &str = match programs.len() {
        0 => "no test would run: the filter matches none, or only ignored ones",
        2.. if !is_search => "several packages have such a program: choose one with --package",
        _ => return Ok(programs),
    };
    Err(Error::Program(cause.to_owned()))
}

/// Runs `cargo` with the two scripts in `folder`. Returns each program that it would have started.
fn intercept(cargo: &mut Command, folder: &Path) -> Result<Vec<(Artifact, Invocation)>, Error> {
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
    let output: Vec<u8> = output_of(cargo.envs(ours.clone()))?.ok_or_else(|| {
        Error::Program("the program is not there or does not build, as cargo says above".to_owned())
    })?;
    let mut parts = output.split(|&byte| byte == 0);
    let artifact = |message: io::Result<Message>| match message {
        Ok(Message::CompilerArtifact(artifact)) => Some(artifact),
        _ => None,
    };
    let messages = Message::parse_stream(parts.next().unwrap_or_default());
    let artifacts: Vec<Artifact> = messages.filter_map(artifact).collect();
    let complete = |mut invocation: Invocation| {
        for (name, _) in &ours {
            invocation.variables.retain(|it| it.0 != *name);
            (invocation.variables).extend(env::var_os(name).map(|value| (name.into(), value)));
        }
        // The two may reach the file by different ways.
        let path: PathBuf = fs::canonicalize(&invocation.executable)?;
        let is_its = |it: &&Artifact| {
            (it.executable.iter()).any(|it| fs::canonicalize(it).is_ok_and(|it| it == path))
        };
        let artifact: Option<&Artifact> = artifacts.iter().find(is_its);
        let unknown = || Error::Toolchain(format!("cargo has not told of {}", path.display()));
        Ok((artifact.ok_or_else(unknown)?.clone(), invocation))
    };
    (std::iter::from_fn(|| Invocation::parse(&mut parts)).map(complete)).collect()
}
