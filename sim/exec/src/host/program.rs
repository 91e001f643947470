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
use crate::{Error, Identity, Outcome, Request, Reruns, Searched, Settings, Target, Test};

/// How long a process that the program leaves behind has to end by itself, as one that is still writing does.
const GRACE: Duration = Duration::from_secs(2);

/// A program, or a suite of tests, that is built to run on simulated cores. It stays on the main thread.
pub struct Program {
    shared: Shared,
    children: Children,
}

impl Program {
    pub fn build(
        target: &Target,
        arguments: &[OsString],
        reruns: &Reruns,
        is_search: bool,
    ) -> Result<Self, Error> {
        let programs: Vec<Built> = build(target, arguments, is_search, runtime::install)?;
        let scratch: TempDir = tempfile::tempdir_in(&programs[0].folder)?;
        let shared: Shared = Shared {
            input: match reruns {
                Reruns::Never => Input::Direct,
                _ => Input::for_reruns(scratch.path())?,
            },
            files: Files::new(reruns, scratch.path())?,
            programs,
            scratch,
        };
        Ok(Self {
            shared,
            children: Children::adopt(),
        })
    }

    pub fn identity(&self) -> &Identity {
        &self.shared.programs[0].identity
    }

    /// There is at least one.
    pub fn tests(&self) -> Vec<Test> {
        let mut tests: Vec<Test> = Vec::new();
        for (program, built) in self.shared.programs.iter().enumerate() {
            let test = |name: Option<String>| Test {
                program,
                file: built.file.clone(),
                name,
            };
            match &built.identity.tests[..] {
                [] => tests.push(test(None)),
                names => tests.extend(names.iter().cloned().map(Some).map(test)),
            }
        }
        tests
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
    pub fn search(&self, test: &Test, settings: &Settings, request: Request) -> Searched {
        let mut searched: Searched = search::search(&self.shared, test, settings, request);
        self.children.end(Duration::ZERO);
        if let Err(error) = self.shared.input.check() {
            searched.refusal = Some(error.to_string());
        }
        searched
    }

    /// Leaves the user's files as the first run left them.
    pub fn finish(mut self) -> Result<(), Error> {
        let result: Result<(), Error> = self.shared.files.finish();
        (self.shared.scratch).disable_cleanup(matches!(result, Err(Error::NotRestored(_))));
        result
    }
}
