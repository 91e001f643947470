//! Runs tests one at a time, ends those that hang, and gives some a process of their own.

use std::io::{self, Write};
use std::process::{self, Command, Output};
use std::sync::{Mutex, Once, PoisonError, mpsc};
use std::time::Duration;
use std::{env, panic, thread};

const TICK: Duration = Duration::from_millis(100);
/// Ticks, not time, so that a suspended process is not taken for a stuck one.
const TICKS_UNTIL_STUCK: u32 = 900;

const IS_CHILD: &str = "LOCK_TESTS_CHILD";
/// An emulator to start child processes with.
const RUNNER: &str = "LOCK_TESTS_RUNNER";

/// Spinning locks need the cores, and the probe's counts and signal handlers are process-wide.
static TURN: Mutex<()> = Mutex::new(());
/// A failed assertion often leaves threads stuck, and the test runner never prints its message.
static PANICS: Mutex<String> = Mutex::new(String::new());

fn test_name() -> String {
    thread::current().name().unwrap().to_owned()
}

pub fn watched(body: fn()) {
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    record_panics();
    let (running, ended) = mpsc::channel::<()>();
    let test = thread::Builder::new().name(test_name()).spawn(move || {
        let _running = running;
        body();
    });
    let is_stuck = |_| ended.recv_timeout(TICK) == Err(mpsc::RecvTimeoutError::Timeout);
    if (0..TICKS_UNTIL_STUCK).all(is_stuck) {
        let _ = writeln!(
            io::stderr(),
            "\n{} is stuck\n{}",
            test_name(),
            PANICS.lock().unwrap()
        );
        // On Windows `exit` would wait for a thread that is stuck in a destructor.
        process::abort();
    }
    test.unwrap()
        .join()
        .unwrap_or_else(|failure| panic::resume_unwind(failure));
}

fn record_panics() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |failure| {
            *PANICS.lock().unwrap() += &format!("{failure}\n");
            print(failure);
        }));
    });
    PANICS.lock().unwrap().clear();
}

/// Runs `program` as this process was run, so that it ends when this process does.
pub fn command(program: impl AsRef<std::ffi::OsStr>) -> Command {
    let runner = env::var(RUNNER).unwrap_or_default();
    let mut words = runner
        .split_whitespace()
        .map(AsRef::as_ref)
        .chain([program.as_ref()]);
    let mut command = Command::new(words.next().unwrap());
    command.args(words);
    #[cfg(target_os = "linux")]
    // SAFETY: the closure makes only system calls, which is safe after a fork.
    unsafe {
        std::os::unix::process::CommandExt::pre_exec(&mut command, || {
            tie_to_parent();
            Ok(())
        })
    };
    command
}

/// Makes a forked child die with its parent, and leave no core file.
#[cfg(target_os = "linux")]
pub fn tie_to_parent() {
    let none = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: the one pointer is valid for the call.
    unsafe {
        libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
        libc::setrlimit(libc::RLIMIT_CORE, &none);
    }
}

/// Runs this test again in a new process, where alone `body` is called. Returns `None` there.
fn child_output(body: &dyn Fn()) -> Option<(Output, String)> {
    if env::var_os(IS_CHILD).is_some() {
        body();
        return None;
    }
    let output = command(env::current_exe().unwrap())
        .args([&test_name(), "--exact", "--nocapture", "--include-ignored"])
        .envs([(IS_CHILD, "1"), ("RUST_BACKTRACE", "0")])
        .output()
        .unwrap();
    let text = String::from_utf8_lossy(&[&*output.stdout, &output.stderr].concat()).into_owned();
    Some((output, text))
}

pub fn in_child(body: impl Fn()) {
    if let Some((output, text)) = child_output(&body) {
        assert!(
            output.status.success() && text.contains("1 passed"),
            "{}\n{text}",
            output.status
        );
    }
}

#[cfg(target_os = "linux")]
pub fn in_child_expecting_abort(message: &str, body: impl Fn()) {
    use std::os::unix::process::ExitStatusExt;
    if let Some((output, text)) = child_output(&body) {
        assert_eq!(output.status.signal(), Some(libc::SIGABRT), "{text}");
        assert!(text.contains(message), "{text}");
    }
}

#[cfg(target_os = "linux")]
pub fn in_child_expecting_exit(code: i32, body: impl Fn()) {
    if let Some((output, text)) = child_output(&body) {
        assert_eq!(
            output.status.code(),
            Some(code),
            "{}\n{text}",
            output.status
        );
    }
}
