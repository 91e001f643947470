//! A program that has started once, and forks for each schedule. Loading it takes far longer than a short run.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::interrupts;
use super::launch::{pass_descriptor, prepare};
use super::mailbox::{Mailbox, SOCKET, Task};
use super::session::{Heartbeat, Session};
use super::shared::Shared;
use super::watchdog::Watchdog;
use crate::schedule::Switch;
use crate::{Error, Schedule, Settings, Test};

const STREAMS: [&str; 2] = ["output", "errors"];
/// How often a run is looked after.
const INTERVAL: Duration = Duration::from_millis(100);

pub(super) struct Server {
    child: Child,
    socket: UnixStream,
    streams: [File; 2],
    heartbeat: &'static Heartbeat,
    pub(super) mailbox: &'static Mailbox,
    pub(super) session: Session,
    _folder: TempDir,
}

impl Server {
    /// It ends when the calling thread does.
    pub(super) fn start(
        shared: &Shared,
        test: &Test,
        settings: &Settings,
        input: Stdio,
    ) -> io::Result<Self> {
        let (mut command, session, folder): (Command, Session, TempDir) =
            prepare(shared, test, settings.clone())?;
        // A backtrace takes seconds, and a test may panic in every run.
        command.env("RUST_BACKTRACE", "0");
        let open =
            |name: &str| (File::options().create(true).append(true)).open(session.0.join(name));
        let streams: [File; 2] = [open(STREAMS[0])?, open(STREAMS[1])?];
        (command.stdin(input).stdout(streams[0].try_clone()?)).stderr(streams[1].try_clone()?);
        let (socket, other_end): (UnixStream, UnixStream) = UnixStream::pair()?;
        socket.set_read_timeout(Some(INTERVAL))?;
        pass_descriptor(&mut command, other_end.into(), SOCKET);
        Ok(Self {
            heartbeat: session.heartbeat()?,
            mailbox: session.mailbox()?,
            child: command.spawn()?,
            socket,
            streams,
            session,
            _folder: folder,
        })
    }

    /// The rest of the [`Task`] is the caller's to set. A run that goes on past the deadline is killed.
    pub(super) fn run(
        &self,
        schedule: &Schedule,
        deadline: Option<Instant>,
    ) -> Result<ExitStatus, Error> {
        let (mailbox, task): (&Mailbox, &Task) = (self.mailbox, &self.mailbox.task);
        task.seed.store(schedule.seed, Relaxed);
        task.is_random.store(schedule.switches.is_none(), Relaxed);
        let mut script: Vec<Switch> = schedule.switches.clone().unwrap_or_default();
        script.sort_unstable();
        mailbox.script.clear();
        script.into_iter().for_each(|it| mailbox.script.push(it));
        mailbox.log.clear();
        mailbox.visited.clear();
        mailbox.notes.clear();
        self.streams.iter().try_for_each(|file| file.set_len(0))?;
        let status: Result<ExitStatus, Error> = self.ask(deadline);
        // Ctrl-C may end the program before another of our threads has counted it.
        let is_signal = |it: &ExitStatus| {
            interrupts::SIGNALS
                .iter()
                .any(|&signal| it.signal() == Some(signal) || it.code() == Some(128 + signal))
        };
        if status.as_ref().map_or(true, is_signal) {
            std::thread::sleep(INTERVAL);
        }
        interrupts::check()?;
        match mailbox.notes.is_unsupported.load(Relaxed) {
            true => Err(self.failure()),
            false => status,
        }
    }

    fn ask(&self, deadline: Option<Instant>) -> Result<ExitStatus, Error> {
        let (mut status, mut watchdog): ([u8; 4], Watchdog) = ([0; _], Watchdog::new());
        _ = (&self.socket).write_all(&[0]);
        loop {
            match (&self.socket).read_exact(&mut status) {
                Ok(()) => return Ok(ExitStatus::from_raw(i32::from_ne_bytes(status))),
                Err(error) if error.kind() == ErrorKind::WouldBlock && interrupts::count() == 0 => {
                    if deadline.is_some_and(|it| Instant::now() > it) {
                        self.kill_run();
                    }
                    watchdog.look(self.heartbeat).map_err(Error::Failed)?
                }
                Err(_) => return Err(self.failure()),
            };
        }
    }

    fn kill_run(&self) {
        let run: u64 = self.heartbeat.process.load(Relaxed);
        if run != u64::from(self.child.id())
            && let Some(run) = Pid::from_raw(run as i32)
        {
            _ = kill_process(run, Signal::KILL);
        }
    }

    fn failure(&self) -> Error {
        Error::Failed(self.session.take_verdict().failure.unwrap_or_else(|| {
            let errors: String = String::from_utf8_lossy(&self.output()[1]).into_owned();
            format!("the program ended before its `main`\n{errors}")
        }))
    }

    /// What the latest run has written.
    pub(super) fn output(&self) -> [Vec<u8>; 2] {
        STREAMS.map(|name| fs::read(self.session.0.join(name)).unwrap_or_default())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
