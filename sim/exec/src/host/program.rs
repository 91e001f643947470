//! A built program, and what its runs share.

use std::ffi::OsString;
use std::path::Path;
use std::time::Duration;

use anstream::eprintln;
use tempfile::TempDir;

use super::build::{Built, build};
use super::children::Children;
use super::files::Files;
use super::input::Input;
use super::{launch, runtime, search};
use crate::{Error, Identity, Outcome, Request, Reruns, Searched, Settings, Target};

/// How long a process that the program leaves behind has to end by itself, as one that is still writing does.
const GRACE: Duration = Duration::from_secs(2);

/// A program that is built to run on simulated cores. It stays on the main thread.
pub struct Program {
    pub(super) built: Built,
    pub(super) input: Input,
    pub(super) files: Files,
    children: Children,
    scratch: TempDir,
}

impl Program {
    pub fn build(target: &Target, arguments: &[OsString], reruns: &Reruns) -> Result<Self, Error> {
        let built: Built = build(target, arguments, runtime::install)?;
        let scratch: TempDir = tempfile::tempdir_in(&built.folder)?;
        Ok(Self {
            input: match reruns {
                Reruns::Never => Input::Direct,
                _ => Input::for_reruns(scratch.path())?,
            },
            files: Files::new(reruns, scratch.path())?,
            children: Children::adopt(),
            built,
            scratch,
        })
    }

    pub fn identity(&self) -> &Identity {
        &self.built.identity
    }

    pub(super) fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    pub fn run(&self, settings: Settings, is_quiet: bool) -> Result<Outcome, Error> {
        self.files.reset()?;
        let outcome: Result<Outcome, Error> = launch::launch(self, settings, is_quiet);
        if self.children.end(GRACE) && !is_quiet {
            eprintln!("sim-cache: the program left processes running, which have been killed");
        }
        self.input.check()?;
        outcome
    }

    /// `settings` have a `max_delay`.
    pub fn search(&self, settings: &Settings, request: Request) -> Result<Searched, Error> {
        let searched: Result<Searched, Error> = search::search(self, settings, request);
        self.children.end(Duration::ZERO);
        self.input.check()?;
        searched
    }

    /// Leaves the user's files as the first run left them.
    pub fn finish(mut self) -> Result<(), Error> {
        let result: Result<(), Error> = self.files.finish();
        (self.scratch).disable_cleanup(matches!(result, Err(Error::NotRestored(_))));
        result
    }
}
