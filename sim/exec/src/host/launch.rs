//! Runs an instrumented program, and watches that it gets somewhere.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anstream::eprintln;
use tempfile::TempDir;

use super::build::Built;
use super::interrupts;
use super::layout::PROGRAM_FOLDER;
use super::session::{Heartbeat, Job, Session, VARIABLE};
use super::shared::Shared;
use super::watchdog::Watchdog;
use crate::{Error, Outcome, Settings, Test, Verdict};

/// How long a run goes before each line on its progress.
const QUIET_TIME: Duration = Duration::from_secs(10);
/// A second interrupt kills the program, if it comes this much later. `timeout` sends two at once.
const REPEAT_TIME: Duration = Duration::from_secs(1);

/// The command that starts the program, and its session, which lasts as long as the folder.
pub(super) fn prepare(
    shared: &Shared,
    test: &Test,
    settings: Settings,
) -> io::Result<(Command, Session, TempDir)> {
    let built: &Built = &shared.programs[test.program];
    let job: Job = Job {
        settings,
        is_criterion: built.is_criterion,
        workspace: built.workspace.clone(),
    };
    let folder: TempDir = tempfile::tempdir_in(shared.scratch.path())?;
    let session: Session = Session::create(folder.path(), &job)?;
    // Programs hash addresses, so those must repeat. Only processes started from here on are affected.
    // SAFETY: the call takes no pointers.
    if unsafe { libc::personality(libc::ADDR_NO_RANDOMIZE as libc::c_ulong) } == -1 {
        tracing::warn!(
            "addresses cannot be fixed here, so a program that hashes them may not repeat"
        );
    }
    let mut command: Command = built.invocation.command(test.name.as_deref());
    command.env(VARIABLE, &session.0);
    let executable: &Path = &built.invocation.executable;
    if let Some((folder, name)) = executable.parent().zip(executable.file_name()) {
        pass_descriptor(&mut command, File::open(folder)?.into(), PROGRAM_FOLDER);
        command.arg0(Path::new(&format!("/proc/self/fd/{PROGRAM_FOLDER}")).join(name));
    }
    // SAFETY: the closure makes one system call, which is safe after a fork.
    unsafe {
        command.pre_exec(|| {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
            Ok(())
        })
    };
    Ok((command, session, folder))
}

/// The program gets it under that number.
pub(super) fn pass_descriptor(command: &mut Command, descriptor: OwnedFd, number: RawFd) {
    // SAFETY: the closure makes two system calls, which are safe after a fork.
    unsafe {
        command.pre_exec(move || {
            libc::dup2(descriptor.as_raw_fd(), number);
            libc::fcntl(number, libc::F_SETFD, 0);
            Ok(())
        })
    };
}

pub(super) fn launch(
    shared: &Shared,
    settings: Settings,
    is_quiet: bool,
) -> Result<Outcome, Error> {
    let (mut command, session, _folder): (Command, Session, TempDir) =
        prepare(shared, &Test::default(), settings)?;
    let heartbeat: &Heartbeat = session.heartbeat()?;
    command.stdin(shared.input.for_next_run()?);
    if is_quiet {
        command.stdout(Stdio::null()).stderr(Stdio::null());
    }
    let mut child: Child = command.spawn()?;
    interrupts::pass_on_to(&child);
    let failure: Option<String> = watch(&mut child, heartbeat)?;
    interrupts::stop_passing_on();
    let status: ExitStatus = child.wait()?;
    let signal: Option<i32> = status.signal().map(|signal| 128 + signal);
    Ok(Outcome {
        status,
        was_interrupted: interrupts::count() != 0,
        code: status.code().or(signal).unwrap_or(1) as u8,
        record: session.read_record()?,
        verdict: match failure {
            None => session.take_verdict(),
            failure => Verdict::from(failure),
        },
    })
}

/// Returns why it killed the child, if it did.
fn watch(child: &mut Child, heartbeat: &Heartbeat) -> io::Result<Option<String>> {
    let start: Instant = Instant::now();
    let (mut watchdog, mut told): (Watchdog, Instant) = (Watchdog::new(), start);
    let mut interrupted: Option<(Instant, u32)> = None;
    loop {
        if child.try_wait()?.is_some() {
            return Ok(None);
        }
        match (interrupts::count(), &mut interrupted) {
            (0, _) => {}
            (count, None) => interrupted = Some((Instant::now(), count)),
            (count, Some((first, known))) if first.elapsed() < REPEAT_TIME => *known = count,
            (count, Some((_, known))) if count > *known => return child.kill().map(|()| None),
            _ => {}
        }
        std::thread::sleep((start.elapsed() / 16).min(Duration::from_millis(100)));
        let is_still: bool = match watchdog.look(heartbeat) {
            Ok(is_still) => is_still,
            Err(cause) => return child.kill().map(|()| Some(cause)),
        };
        if told.elapsed() >= QUIET_TIME {
            told = Instant::now();
            let ms: f64 = heartbeat.simulated_ns.load(Relaxed) as f64 / 1e6;
            let seconds: u64 = start.elapsed().as_secs();
            let wait: &str = match is_still {
                true => ", now waiting for input, another process or C code",
                false => "",
            };
            eprintln!("sim-cache: {ms:.3} ms simulated in {seconds} s{wait}");
        }
    }
}
