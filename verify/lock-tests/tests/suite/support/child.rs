//! Child processes, for faults that involve a whole process.

use std::cell::Cell;
use std::process::{Command, ExitStatus};
use std::{env, thread};

/// Says which of its test's children a process is.
const CHILD: &str = "LOCK_TESTS_CHILD";
/// An emulator to start child processes with.
const RUNNER: &str = "LOCK_TESTS_RUNNER";

/// Runs `program` as this process was run, so that it ends when this process does. Returns all that it printed.
pub fn run(program: &str, set_up: impl FnOnce(&mut Command)) -> (ExitStatus, String) {
    let runner = env::var(RUNNER).unwrap_or_default();
    let mut words = runner.split_whitespace().chain([program]);
    let mut command = Command::new(words.next().unwrap());
    set_up(command.args(words));
    #[cfg(target_os = "linux")]
    // SAFETY: the closure makes only system calls, which is safe after a fork.
    unsafe {
        std::os::unix::process::CommandExt::pre_exec(&mut command, || {
            tie_to_parent();
            Ok(())
        })
    };
    let output = command.output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    (output.status, text)
}

/// Makes a forked child die with its parent, and leave no core file.
#[cfg(target_os = "linux")]
fn tie_to_parent() {
    // SAFETY: all zeros is a limit of nothing, and the pointer is valid for the call.
    unsafe {
        libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
        libc::setrlimit(libc::RLIMIT_CORE, &std::mem::zeroed());
    }
}

/// Runs this test again in a new process, where alone `body` is called. A test may do that several times.
/// It is not generic, since well over a hundred tests would each compile their own.
pub fn in_child_expecting(is_expected: &dyn Fn(ExitStatus, &str) -> bool, body: &dyn Fn()) {
    thread_local!(static CHILDREN: Cell<u32> = const { Cell::new(0) });
    let number = CHILDREN.replace(CHILDREN.get() + 1).to_string();
    if let Ok(own) = env::var(CHILD) {
        return if own == number {
            body()
        };
    }
    let (status, text) = run(env::current_exe().unwrap().to_str().unwrap(), |command| {
        (command.arg(thread::current().name().unwrap()))
            .args(["--exact", "--nocapture", "--include-ignored"])
            .envs([(CHILD, &*number), ("RUST_BACKTRACE", "0")]);
    });
    assert!(
        is_expected(status, &text),
        "child {number}: {status}\n{text}"
    );
}

pub fn in_child(body: impl Fn()) {
    fn has_passed(status: ExitStatus, text: &str) -> bool {
        status.success() && text.contains("1 passed")
    }
    in_child_expecting(&has_passed, &body);
}

#[cfg(target_os = "linux")]
pub fn in_child_expecting_abort(message: &str, body: impl Fn()) {
    use std::os::unix::process::ExitStatusExt;
    let is_abort = |status: ExitStatus| status.signal() == Some(libc::SIGABRT);
    in_child_expecting(
        &|status, text| is_abort(status) && text.contains(message),
        &body,
    );
}

/// Whether `body` succeeds in a forked copy of this thread, within 80 seconds.
#[cfg(target_os = "linux")]
pub fn succeeds_after_a_fork(body: impl FnOnce()) -> bool {
    let mut status = 0;
    // SAFETY: the child uses only the C allocator, which is safe after a fork, new threads, and free locks.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            tie_to_parent();
            libc::alarm(80);
            libc::_exit(super::unwinds(body).into());
        }
        assert_eq!(libc::waitpid(child, &mut status, 0), child);
    }
    status == 0
}
