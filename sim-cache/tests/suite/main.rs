//! The command and the library, as a user calls them. It is one program, so that all its tests overlap.

mod check;
#[cfg(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu"))]
mod exec;
mod files;
mod run;
mod scaling;
mod tools;

use std::process::{Command, Output};

fn command() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sim-cache"));
    command
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .env_remove("RUST_LOG");
    command
}

fn sim_cache(arguments: &str) -> Output {
    command()
        .args(arguments.split_whitespace())
        .output()
        .unwrap()
}

/// What a command that succeeds prints.
#[track_caller]
fn stdout(arguments: &str) -> String {
    let output = sim_cache(arguments);
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}
