//! Runs an instrumented program, and watches that it gets somewhere.

use std::ffi::OsString;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use std::{fs, io};

use tempfile::TempDir;

use super::build::Built;
use super::interrupts;
use super::session::{Job, Pulse, Session, VARIABLE};
use crate::{Error, Outcome, Settings, Streams, Verdict};

/// How long a run goes before each line on its progress.
const QUIET_TIME: Duration = Duration::from_secs(10);
/// A second interrupt kills the program, if it comes this much later. `timeout` sends two at once.
const REPEAT_TIME: Duration = Duration::from_secs(1);
/// How long the runtime may stand still before the kernel is asked why.
const SUSPICIOUS_TIME: Duration = Duration::from_secs(2);

const BLOCKED_IN_C: &str = "deadlock: a thread blocks in C code, on a lock that is not simulated. \
    That stops every simulated thread, so none can release it";

/// The command that starts the program, and its session, which lasts as long as the folder.
pub(super) fn prepare(
    built: &Built,
    arguments: &[OsString],
    settings: Settings,
) -> io::Result<(Command, Session, TempDir)> {
    let words = arguments
        .iter()
        .map(|word| word.to_string_lossy().into_owned());
    let job: Job = Job {
        settings,
        command: [built.name.clone()].into_iter().chain(words).collect(),
        workspace: built.workspace.clone(),
        packages: built.packages.clone(),
    };
    // Not in TMPDIR: the path passes through the program's heap, so its length must not vary.
    let folder: TempDir = tempfile::tempdir_in(&built.folder)?;
    let session: Session = Session::create(&std::path::absolute(folder.path())?, &job)?;
    // Programs hash addresses, so those must repeat. Only processes started from here on are affected.
    // SAFETY: the call takes no pointers.
    if unsafe { libc::personality(libc::ADDR_NO_RANDOMIZE as libc::c_ulong) } == -1 {
        tracing::warn!(
            "addresses cannot be fixed here, so a program that hashes them may not repeat"
        );
    }
    let mut command: Command = Command::new(&built.executable);
    command
        .args(arguments)
        .args(built.last_argument)
        .envs(&built.environment)
        .env(VARIABLE, &session.0);
    if let Some(folder) = &built.working_folder {
        command.current_dir(folder);
    }
    // SAFETY: the closure makes one system call, which is safe after a fork.
    unsafe {
        command.pre_exec(|| {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
            Ok(())
        })
    };
    interrupts::catch_even_if_ignored();
    Ok((command, session, folder))
}

pub(crate) fn launch(
    built: &Built,
    arguments: &[OsString],
    settings: Settings,
    streams: Streams,
) -> Result<Outcome, Error> {
    let (mut command, session, _folder): (Command, Session, TempDir) =
        prepare(built, arguments, settings)?;
    let pulse: &Pulse = session.pulse()?;
    command.stdin(streams.input);
    if streams.is_quiet {
        command.stdout(Stdio::null()).stderr(Stdio::null());
    }
    let mut child: Child = command.spawn()?;
    interrupts::pass_on_to(&child);
    let failure: Option<String> = watch(&mut child, pulse)?;
    interrupts::stop_passing_on();
    let status: ExitStatus = child.wait()?;
    let signal: Option<i32> = status.signal().map(|signal| 128 + signal);
    Ok(Outcome {
        status,
        was_interrupted: interrupts::count() != 0,
        code: status.code().or(signal).unwrap_or(1) as u8,
        verdict: match failure {
            None => session.take_verdict(),
            failure => Verdict {
                failure,
                ..Verdict::default()
            },
        },
    })
}

/// Returns why it killed the child, if it did.
fn watch(child: &mut Child, pulse: &Pulse) -> io::Result<Option<String>> {
    let start: Instant = Instant::now();
    let (mut stillness, mut told): (Stillness, Instant) = (Stillness::new(), start);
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
        let is_still: bool = match stillness.look(pulse) {
            Ok(is_still) => is_still,
            Err(cause) => return child.kill().map(|()| Some(cause.to_owned())),
        };
        if told.elapsed() >= QUIET_TIME {
            told = Instant::now();
            eprintln!(
                "sim-cache: {:.3} ms simulated in {} s{}",
                pulse.simulated_ns.load(Relaxed) as f64 / 1e6,
                start.elapsed().as_secs(),
                if is_still {
                    ", now waiting for input, another process or C code"
                } else {
                    ""
                }
            );
        }
    }
}

/// The runtime's latest count of beats, and since when it has stood.
pub(super) struct Stillness(u64, Instant);

impl Stillness {
    pub(super) fn new() -> Self {
        Self(0, Instant::now())
    }

    /// Whether the runtime has stood still for long, or why it will for ever.
    pub(super) fn look(&mut self, pulse: &Pulse) -> Result<bool, &'static str> {
        let beats: u64 = pulse.beats.load(Relaxed);
        if beats != self.0 {
            *self = Self(beats, Instant::now());
        }
        match self.1.elapsed() >= SUSPICIOUS_TIME {
            true if waits_for_itself(pulse) => Err(BLOCKED_IN_C),
            is_still => Ok(is_still),
        }
    }
}

/// Whether the process sleeps on a futex with no timeout, and has no real thread to wake it.
fn waits_for_itself(pulse: &Pulse) -> bool {
    let process: u64 = pulse.process.load(Relaxed);
    let call: String = fs::read_to_string(format!("/proc/{process}/syscall")).unwrap_or_default();
    let threads: usize = fs::read_dir(format!("/proc/{process}/task")).map_or(0, Iterator::count);
    let words: Vec<&str> = call.split_whitespace().collect();
    let is_private = |operation: &str| {
        i32::from_str_radix(operation.trim_start_matches("0x"), 16)
            .is_ok_and(|bits| bits & libc::FUTEX_PRIVATE_FLAG != 0)
    };
    threads as u64 == pulse.threads.load(Relaxed)
        && matches!(words[..], [number, _, operation, _, "0x0", ..] if number.parse() == Ok(libc::SYS_futex) && is_private(operation))
}
