//! Runs cargo, rustc and their kin.

use std::io::{self, IsTerminal, Read};
use std::process::{Child, Command, Stdio};
use std::{env, thread};

use crate::Error;
use crate::host::interrupts;

pub(super) const HOST: &str = "x86_64-unknown-linux-gnu";

/// The tool that cargo would use, when it runs this command.
pub(super) fn tool(variable: &str, name: &str) -> Command {
    let mut command: Command = Command::new(env::var_os(variable).unwrap_or_else(|| name.into()));
    command.stdin(Stdio::null());
    command
}

/// Standard output, if the command succeeds.
pub(super) fn output_of(command: &mut Command) -> Result<Option<Vec<u8>>, Error> {
    // Cargo fails at a closed pipe, which is no reason to lose the results.
    if !io::stderr().is_terminal() {
        command.stderr(Stdio::piped());
    }
    let mut child: Child = command.stdout(Stdio::piped()).spawn().map_err(|error| {
        let name = command.get_program().display();
        Error::Toolchain(format!("cannot run {name}: {error}"))
    })?;
    interrupts::pass_on_to(&child);
    let mut output: Vec<u8> = Vec::new();
    thread::scope(|scope| {
        if let Some(mut errors) = child.stderr.take() {
            scope.spawn(move || {
                io::copy(&mut errors, &mut io::stderr())
                    .or_else(|_| io::copy(&mut errors, &mut io::sink()))
            });
        }
        (child.stdout.take()).map_or(Ok(0), |mut pipe| pipe.read_to_end(&mut output))
    })?;
    interrupts::stop_passing_on();
    let succeeds: bool = child.wait()?.success();
    interrupts::check()?;
    Ok(succeeds.then_some(output))
}
