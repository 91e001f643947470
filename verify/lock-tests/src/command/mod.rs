//! The command line.

mod operations;
mod preferred_path;
mod stress;

use std::process::ExitCode;
use std::time::Duration;

use lock_tests::litmus::{self, Tally};

const USAGE: &str = "\
usage: lock-tests stress SECONDS            mixed operations, signals and thread churn on every lock
       lock-tests litmus SECONDS            store buffering, with the handshake and without
       lock-tests litmus-refused SECONDS    the same, with membarrier filtered out
       lock-tests preferred-path            the functions that .ci/assembly steps through";

pub(crate) fn run() -> ExitCode {
    let arguments: Vec<String> = std::env::args_os()
        .skip(1)
        .map(|argument| argument.to_string_lossy().into_owned())
        .collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    dispatch(&arguments).unwrap_or_else(|error| {
        eprintln!("error: {error}\n\n{USAGE}");
        ExitCode::from(2)
    })
}

fn dispatch(arguments: &[&str]) -> Result<ExitCode, String> {
    match *arguments {
        ["stress", time] => stress::run(seconds(time)?),
        ["litmus", time] => return Ok(report_litmus(seconds(time)?)),
        ["litmus-refused", time] => {
            lock_tests::system::refuse_membarrier(libc::ENOSYS);
            return Ok(report_litmus(seconds(time)?));
        }
        ["preferred-path"] => preferred_path::run(),
        ["-h" | "--help"] => println!("{USAGE}"),
        [] => return Err("a command is needed".into()),
        _ => return Err(format!("`{}` is not a command", arguments.join(" "))),
    }
    Ok(ExitCode::SUCCESS)
}

fn seconds(text: &str) -> Result<Duration, String> {
    text.parse()
        .ok()
        .and_then(|seconds: f64| Duration::try_from_secs_f64(seconds).ok())
        .filter(|time| !time.is_zero())
        .ok_or_else(|| format!("SECONDS must be a positive number, not `{text}`"))
}

fn report_litmus(time: Duration) -> ExitCode {
    println!("handshake: {:?}", raw_lock::handshake());
    let guarded: Tally = litmus::with_handshake(time / 2);
    let control: Tally = litmus::without_handshake(time / 2);
    for (name, Tally { rounds, failures }) in [("with it", guarded), ("without it", control)] {
        println!("{name:<10} {failures:>9} failures in {rounds:>9} rounds");
    }
    if control.failures == 0 {
        println!("warning: the control never failed, so this shows nothing; use two idle cores");
    }
    ExitCode::from(u8::from(guarded.failures > 0))
}
