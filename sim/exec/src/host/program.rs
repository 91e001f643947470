//! A built program.

use std::ffi::OsString;
use std::time::Duration;

use anstream::eprintln;
use tempfile::TempDir;

use super::build::{Built, build};
use super::children::Children;
use super::files::Files;
use super::input::Input;
use super::shared::Shared;
use super::{launch, runtime, search};
use crate::{Error, Identity, Outcome, Request, Reruns, Searched, Settings, Target};

/// How long a process that the program leaves behind has to end by itself, as one that is still writing does.
const GRACE: Duration = Duration::from_secs(2);

/// A program that is built to run on simulated cores. It stays on the main thread.
pub struct Program {
    shared: Shared,
    children: Children,
}

impl Program {
    pub fn build(target: &Target, arguments: &[OsString], reruns: &Reruns) -> Result<Self, Error> {
        let built: Built = build(target, arguments, runtime::install)?;
        let scratch: TempDir = tempfile::tempdir_in(&built.folder)?;
        let shared: Shared = Shared {
            input: match reruns {
                Reruns::Never => Input::Direct,
                _ => Input::for_reruns(scratch.path())?,
            },
            files: Files::new(reruns, scratch.path())?,
            built,
            scratch,
        };
        Ok(Self {
            shared,
            children: Children::adopt(),
        })
    }

    pub fn identity(&self) -> &Identity {
        &self.shared.built.identity
    }

    pub fn run(&self, settings: Settings, is_quiet: bool) -> Result<Outcome, Error> {
        self.shared.files.reset()?;
        let outcome: Result<Outcome, Error> = launch::launch(&self.shared, settings, is_quiet);
        if self.children.end(GRACE) && !is_quiet {
            eprintln!("sim-cache: the program left processes running, which have been killed");
        }
        self.shared.input.check()?;
        outcome
    }

    /// `settings` have a `max_delay`.
    pub fn search(&self, settings: &Settings, request: Request) -> Result<Searched, Error> {
        let searched: Result<Searched, Error> = search::search(&self.shared, settings, request);
        self.children.end(Duration::ZERO);
        self.shared.input.check()?;
        searched
    }

    /// Leaves the user's files as the first run left them.
    pub fn finish(mut self) -> Result<(), Error> {
        let result: Result<(), Error> = self.shared.files.finish();
        (self.shared.scratch).disable_cleanup(matches!(result, Err(Error::NotRestored(_))));
        result
    }
}
