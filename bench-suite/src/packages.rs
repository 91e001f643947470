//! Builds and runs the workspace's other programs.

use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use anyhow::{Context, Result, ensure};
use cargo_metadata::Message;

pub(crate) const MANIFEST: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../Cargo.toml");

pub(crate) fn output_of(command: &mut Command) -> Result<String> {
    let Output {
        status,
        stdout,
        stderr,
    } = command
        .output()
        .with_context(|| format!("cannot run {command:?}"))?;
    ensure!(
        status.success(),
        "{command:?} failed:\n{}",
        String::from_utf8_lossy(&stderr)
    );
    Ok(String::from_utf8(stdout)?)
}

pub(crate) fn cargo() -> Command {
    Command::new(std::env::var_os("CARGO").unwrap_or_else(|| "cargo".into()))
}

/// The executable of `package`, up to date, and optimised if this one is.
pub(crate) fn build(package: &str) -> Result<PathBuf> {
    let mut cargo: Command = cargo();
    cargo.args(["build", "--message-format=json-render-diagnostics"]);
    cargo.args(["--manifest-path", MANIFEST, "--package", package]);
    cargo.args((!cfg!(debug_assertions)).then_some("--release"));
    cargo.stderr(Stdio::inherit());
    Message::parse_stream(output_of(&mut cargo)?.as_bytes())
        .filter_map(|message| match message {
            Ok(Message::CompilerArtifact(artifact)) => artifact.executable.map(PathBuf::from),
            _ => None,
        })
        .last()
        .with_context(|| format!("cargo built no {package}"))
}
