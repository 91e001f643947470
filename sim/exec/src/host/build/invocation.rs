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
    /// The next of those that runner.sh has printed, from the parts between its zero bytes.
    pub(super) fn parse<'a>(parts: &mut impl Iterator<Item = &'a [u8]>) -> Option<Self> {
        let mut parts = parts.map(OsStr::from_bytes);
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
            variables: parts
                .take_while(|it| !it.is_empty())
                .filter_map(variable)
                .collect(),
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

    /// With a `test`, it runs that one alone.
    pub(crate) fn command(&self, test: Option<&str>) -> Command {
        /// libtest's flags that do not choose tests.
        const KEPT: [&str; 4] = ["--bench", "--nocapture", "--no-capture", "--show-output"];
        let mut command: Command = Command::new(&self.executable);
        match test {
            Some(name) => (command.args([name, "--exact", "--include-ignored"]))
                .args(KEPT.iter().filter(|&&it| self.has_argument(&[it]))),
            None => command.args(&self.arguments),
        };
        command.env_clear().envs(self.variables.clone());
        command.current_dir(&self.working_folder);
        command
    }
}
