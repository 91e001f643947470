//! Lets every run find the user's files as the first run did, and leaves them as that run left them.
//!
//! A [`supervisor`] holds up each system call that may change a file, in the program and in its children,
//! until that file is saved. Before the next run the saved files are put back.

mod requests;
mod snapshot;
mod supervisor;

use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{io, mem};

use super::interrupts;
use crate::{Error, Reruns};
use requests::Request;
use snapshot::{Obstacle, Snapshot};
pub(super) use supervisor::is_busy;

pub(super) enum Files {
    /// There is only one run.
    Unwatched,
    /// The user's command readies them.
    Prepared(String),
    Watched(Arc<Mutex<Journal>>),
}

pub(super) struct Journal {
    /// Where copies are kept. What happens in it is not noted.
    scratch: PathBuf,
    /// What the latest run has touched, as it was before.
    before: Snapshot,
    /// What the first run has changed, as it left that.
    result: Option<Snapshot>,
    has_run: bool,
    /// Why no run may follow.
    obstacle: Option<Obstacle>,
}

fn lock(journal: &Mutex<Journal>) -> MutexGuard<'_, Journal> {
    journal.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Files {
    /// It watches the processes that the calling thread starts from here on.
    pub(super) fn new(reruns: &Reruns, scratch: &Path) -> io::Result<Self> {
        match reruns {
            Reruns::Never => return Ok(Self::Unwatched),
            Reruns::After(command) => return Ok(Self::Prepared(command.clone())),
            Reruns::AfterUndoing => {}
        }
        let journal: Arc<Mutex<Journal>> = Arc::new(Mutex::new(Journal {
            scratch: scratch.canonicalize()?,
            before: Snapshot::new(scratch.join("before")),
            result: None,
            has_run: false,
            obstacle: None,
        }));
        let shared: Arc<Mutex<Journal>> = journal.clone();
        if let Err(error) = supervisor::start(move |request| lock(&shared).note(request)) {
            let cause: String = format!("this system does not let its files be watched ({error})");
            lock(&journal).obstacle = Some(Obstacle(cause));
        }
        Ok(Self::Watched(journal))
    }

    /// Whether runs side by side could see each other's changes.
    pub(super) fn are_touched(&self) -> bool {
        match self {
            Self::Unwatched => false,
            Self::Prepared(_) => true,
            Self::Watched(journal) => {
                let journal: &Journal = &lock(journal);
                !journal.before.is_empty() || journal.obstacle.is_some()
            }
        }
    }

    /// Comes before a run. No other is under way.
    pub(super) fn reset(&self) -> Result<(), Error> {
        match self {
            Self::Unwatched => Ok(()),
            Self::Prepared(command) => prepare(command),
            Self::Watched(journal) => lock(journal).reset(),
        }
    }

    /// Comes after the last run.
    pub(super) fn finish(&self) -> Result<(), Error> {
        match self {
            Self::Watched(journal) => lock(journal).finish(),
            _ => Ok(()),
        }
    }
}

fn prepare(command: &str) -> Result<(), Error> {
    let mut shell: Command = Command::new("sh");
    shell.args(["-c", command]);
    let status: ExitStatus = shell.stdin(Stdio::null()).stdout(io::stderr()).status()?;
    interrupts::check()?;
    match status.success() {
        true => Ok(()),
        false => Err(Error::Failed(format!(
            "the command of --prepare has failed, with {status}"
        ))),
    }
}

impl Journal {
    fn note(&mut self, request: Request) {
        match request {
            Request::Change { path, .. } if path.starts_with(&self.scratch) => {}
            Request::Change { path, appends } => self.before.save(path, appends),
            Request::Move(ends) => self.before.save_trees(&ends),
            Request::Pipe(path) if self.before.has(&path) => {}
            Request::Pipe(path) => self.note(Request::Irreversible(Obstacle(format!(
                "it has opened the pipe {}, which gives its data only once",
                path.display()
            )))),
            Request::Irreversible(obstacle) => _ = self.obstacle.get_or_insert(obstacle),
        }
    }

    fn reset(&mut self) -> Result<(), Error> {
        if !mem::replace(&mut self.has_run, true) {
            return Ok(());
        }
        let refuse = |Obstacle(cause): Obstacle| Error::NoRerun(cause);
        (self.obstacle.clone().or_else(|| self.before.obstacle()))
            .map_or(Ok(()), |it| Err(refuse(it)))?;
        if self.result.is_none() {
            let mut result: Snapshot = Snapshot::new(self.scratch.join("result"));
            (self.before.changed()).for_each(|path| result.save(path.to_owned(), false));
            result.unsaved().map_or(Ok(()), |it| Err(refuse(it)))?;
            self.result = Some(result);
        }
        self.before.restore()
    }

    fn finish(&mut self) -> Result<(), Error> {
        let Some(mut result) = self.result.take() else {
            return Ok(());
        };
        let undone: Result<(), Error> = self.before.restore();
        result.restore().and(undone)
    }
}
