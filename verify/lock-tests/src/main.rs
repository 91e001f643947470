//! Checks that want an optimised build or a long time.

use std::process::ExitCode;

#[cfg(target_os = "linux")]
mod command;

fn main() -> ExitCode {
    cfg_select! {
        target_os = "linux" => { command::run() }
        _ => {
            eprintln!("error: lock-tests runs on Linux only");
            ExitCode::FAILURE
        }
    }
}
