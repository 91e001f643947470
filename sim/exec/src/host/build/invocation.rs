//! How cargo would have started the program.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::process::Command;

pub(crate) struct Invocation {
    pub(crate) executable: PathBuf,
    pub(super) arguments: Vec<OsString>,
    pub(super) variables: Vec<(OsString, OsString)>,
    working_folder: PathBuf,
}

impl Invocation {
    /// From what runner.sh has printed.
    pub(super) fn parse(output: &[u8]) -> Option<Self> {
        let mut parts = output.split(|&byte| byte == 0).map(OsStr::from_bytes);
        let working_folder: PathBuf = parts.next()?.into();
        let count: usize = parts.next()?.to_str()?.parse().ok()?;
        let mut words = parts.by_ref().take(count);
        let executable: PathBuf = working_folder.join(words.next()?);
        let arguments: Vec<OsString> = words.map(OsString::from).collect();
        let variable = |part: &OsStr| {
            let mut halves = part.as_bytes().splitn(2, |&byte| byte == b'=');
            let mut half = || Some(OsStr::from_bytes(halves.next()?).to_owned());
            half().zip(half())
        };
        Some(Self {
            executable,
            arguments,
            variables: parts.filter_map(variable).collect(),
            working_folder,
        })
    }

    pub(super) fn has_argument(&self, words: &[&str]) -> bool {
        (self.arguments.iter())
            .filter_map(|word| word.to_str()?.split('=').next())
            .any(|word| words.contains(&word))
    }

    pub(super) fn set_default(&mut self, name: &str, value: &str) {
        if self.variables.iter().all(|it| it.0 != name) {
            self.variables.push((name.into(), value.into()));
        }
    }

    pub(crate) fn command(&self) -> Command {
        let mut command: Command = Command::new(&self.executable);
        command.args(&self.arguments);
        command.env_clear().envs(self.variables.clone());
        command.current_dir(&self.working_folder);
        command
    }
}
