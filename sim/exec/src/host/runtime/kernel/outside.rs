//! What can act on the program from outside the simulation: signal handlers, real threads and child
//! processes.

use std::ffi::c_int;
use std::rc::Rc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, fence};
use std::time::{Duration, Instant};
use std::{mem, thread};

use sim_model::engine::operations::with;
use sim_model::time::{NANOSECOND, Time};

use super::state::NOWHERE;
use crate::host::handlers::handler_of;
use crate::host::interrupts;
use crate::host::runtime::process::{Reason, Thread};
use crate::host::runtime::state::{Context, Runtime};

/// How often the outside world is looked at, in real and in simulated time.
const INTERVAL: Duration = Duration::from_millis(1);

static HAS_WOKEN: AtomicBool = AtomicBool::new(false);
static HAS_SLEPT: AtomicBool = AtomicBool::new(false);

pub(super) fn next_look() -> Time {
    with(|engine| engine.time()) + INTERVAL.as_nanos() as Time * NANOSECOND
}

/// Code that is not simulated has done something that may end a simulated wait.
pub(crate) fn note_wake() {
    // Release: pairs with the swap in `check_outside`.
    HAS_WOKEN.store(true, Release);
}

/// Such code is about to wait, on a futex or a condition variable.
pub(crate) fn note_sleep() {
    HAS_SLEPT.store(true, Relaxed);
    // Pairs with the fence in `may_sleep`: the waker sees the flag, or the kernel sees its word.
    fence(SeqCst);
}

pub(super) fn may_sleep() -> bool {
    // Pairs with the fence in `note_sleep`.
    fence(SeqCst);
    HAS_SLEPT.load(Relaxed)
}

/// `waitid`, without taking the child: whether one has news, or `None` if there is no such child.
pub(super) fn peek_at_children(
    kind: libc::idtype_t,
    id: libc::id_t,
    options: c_int,
) -> Option<bool> {
    // SAFETY: the record is plain data, and valid for the call.
    unsafe {
        let mut news: libc::siginfo_t = mem::zeroed();
        (libc::waitid(kind, id, &mut news, options | libc::WNOWAIT) == 0)
            .then(|| news.si_pid() != 0)
    }
}

/// Whether a child has ended, or `None` if there is none.
pub(crate) fn has_a_child_ended() -> Option<bool> {
    peek_at_children(libc::P_ALL, 0, libc::WEXITED | libc::WNOHANG)
}

pub(super) fn has_handler(signal: c_int) -> bool {
    ![libc::SIG_DFL, libc::SIG_IGN, interrupts::handler()].contains(&handler_of(signal))
}

/// Whether the program has a handler for a signal that others send.
fn handles_signals() -> bool {
    use libc::{SIGALRM, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
    [SIGALRM, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2]
        .into_iter()
        .any(has_handler)
}

/// Keeps simulated time from running ahead of real time during a wait.
pub(super) struct WaitStart {
    real: Instant,
    simulated: Time,
}

impl WaitStart {
    pub(super) fn now() -> Self {
        Self {
            real: Instant::now(),
            simulated: with(|engine| engine.time()),
        }
    }

    /// How much more simulated time has passed than real time.
    pub(super) fn lead(&self) -> Duration {
        let simulated: Time = with(|engine| engine.time()) - self.simulated;
        Duration::from_nanos(simulated / NANOSECOND).saturating_sub(self.real.elapsed())
    }

    pub(super) fn real_time(&self) -> Duration {
        self.real.elapsed()
    }
}

impl Runtime {
    #[inline(always)]
    pub(crate) fn check_outside(&self) {
        self.end_if_interrupted();
        // Acquire: pairs with the store in `note_wake`.
        if HAS_WOKEN.load(Relaxed) && HAS_WOKEN.swap(false, Acquire) {
            self.wake_everyone();
        }
    }

    /// Every wait but a plain sleep allows for a wake with no cause.
    #[cold]
    fn wake_everyone(&self) {
        self.kernel.releases.note_all();
        self.observers.sync.polls.note_change();
        with(|engine| {
            engine.wake_from_outside(|address| address != NOWHERE);
            engine.alert_all_watchers();
        });
    }

    /// Whether threads that wait for each other, or that poll, can yet be helped from outside.
    pub(crate) fn can_be_helped(&self, some_poll: bool) -> bool {
        // A signal handler or a child can end these waits.
        let is_open =
            |thread: &Rc<Thread>| matches!(thread.reason(), Some(Reason::Semaphore | Reason::Pipe));
        let is_open: bool = self.process.live_threads().iter().any(is_open);
        self.process.real_threads() != 0
            || (is_open && has_a_child_ended().is_some())
            || ((is_open || some_poll) && handles_signals())
    }

    /// The host's thread is about to sleep on purpose, which the watchdog is to allow.
    pub(super) fn begin_real_wait(&self) {
        self.end_if_interrupted();
        self.process.heartbeat.has_other_work.store(false, Relaxed);
    }

    /// No simulated thread can go on. Not all help is announced, so they look again now and then.
    pub(crate) fn await_help(&self) {
        const PATIENCE: Duration = Duration::from_millis(50);
        let start: Instant = Instant::now();
        // Acquire: pairs with the store in `note_wake`.
        while !HAS_WOKEN.swap(false, Acquire) && start.elapsed() < PATIENCE {
            self.begin_real_wait();
            thread::sleep(INTERVAL);
        }
        self.observers.unseen.add_real_wait(start.elapsed());
        self.wake_everyone();
    }
}

impl Context {
    /// A child process lives in real time, so it gets as long as the program meant.
    pub(super) fn follow_timeout(&self, began: &WaitStart) {
        self.note_timeout();
        let (start, mut has_waited): (Instant, bool) = (Instant::now(), false);
        while !began.lead().is_zero() && has_a_child_ended() == Some(false) {
            self.runtime.begin_real_wait();
            thread::sleep(began.lead().min(INTERVAL));
            has_waited = true;
        }
        if has_waited {
            self.runtime.observers.unseen.add_real_wait(start.elapsed());
        }
    }
}
