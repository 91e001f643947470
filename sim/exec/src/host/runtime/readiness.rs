//! Waits for descriptors, files and child processes.
//!
//! A thread that waits for another of the program's sleeps until one does some input or output. One
//! that waits for the outside world looks again every millisecond, real and simulated alike.

use std::ffi::c_int;
use std::{fs, mem, ptr};

use libc::{POLLIN, pollfd};
use sim_model::engine::operations::{self, with};
use sim_model::time::{NANOSECOND, Time};

use super::clocks::deadline_after;
use super::kernel::{Answer, error, really};
use super::state::Here;

/// What waiters sleep on. No word lives there.
const ACTIVITY: usize = 2;
const MILLISECOND: Time = 1_000_000 * NANOSECOND;

/// Whether any of `descriptors` is ready, after a real wait of up to `ms`. Negative is for ever.
fn is_ready(descriptors: &[pollfd], ms: c_int) -> bool {
    let mut descriptors: Vec<pollfd> = descriptors.to_vec();
    // SAFETY: the list is valid for the call.
    unsafe {
        libc::poll(
            descriptors.as_mut_ptr(),
            descriptors.len() as libc::nfds_t,
            ms,
        ) > 0
    }
}

fn socket_option<T>(socket: c_int, name: c_int) -> Option<T> {
    let (mut value, mut size): (mem::MaybeUninit<T>, libc::socklen_t) =
        (mem::MaybeUninit::zeroed(), size_of::<T>() as _);
    // SAFETY: the pointers are valid for the call, and every option that is asked for is plain data.
    unsafe {
        (libc::getsockopt(
            socket,
            libc::SOL_SOCKET,
            name,
            value.as_mut_ptr().cast(),
            &mut size,
        ) == 0)
            .then(|| value.assume_init())
    }
}

pub(super) fn kind_of(descriptor: c_int) -> String {
    let target = fs::read_link(format!("/proc/self/fd/{descriptor}")).unwrap_or_default();
    target.to_string_lossy().into_owned()
}

/// `waitid`, without taking the child: whether one has news, or `None` if there is no such child.
fn peek_at_children(kind: libc::idtype_t, id: libc::id_t, options: c_int) -> Option<bool> {
    // SAFETY: the record is plain data, and valid for the call.
    unsafe {
        let mut news: libc::siginfo_t = mem::zeroed();
        (libc::waitid(kind, id, &mut news, options | libc::WNOWAIT) == 0)
            .then(|| news.si_pid() != 0)
    }
}

/// Sleeps for `ms`, unless that is negative.
fn nap(ms: c_int) {
    // SAFETY: with no descriptors it is a plain sleep.
    unsafe { libc::poll(ptr::null_mut(), 0, ms.max(0)) };
}

pub(super) fn wake_waiters() {
    if with(|engine| engine.has_sleepers(ACTIVITY)) {
        operations::wake(ACTIVITY, usize::MAX);
    }
}

pub(super) fn is_blocking(descriptor: c_int) -> bool {
    // SAFETY: the call takes no pointers. It gives -1, which has the bit, for a bad descriptor.
    unsafe { libc::fcntl(descriptor, libc::F_GETFL) & libc::O_NONBLOCK == 0 }
}

impl Here<'_> {
    pub(super) fn await_file_lock(&self, descriptor: c_int, operation: c_int) -> bool {
        let is_settled = |ms: c_int| {
            nap(ms.saturating_abs());
            // SAFETY: the call takes no pointers.
            let answer: Answer = unsafe {
                really(
                    libc::SYS_flock,
                    [
                        descriptor as usize,
                        (operation | libc::LOCK_NB) as usize,
                        0,
                        0,
                        0,
                        0,
                    ],
                )
            };
            answer != error(libc::EWOULDBLOCK)
        };
        self.await_real(&is_settled, &|| false, None)
    }

    pub(super) fn has_company(&self) -> bool {
        self.runtime.threads.borrow().iter().flatten().count() > 1
    }

    /// Returns `false` if a socket's own timeout runs out.
    pub(super) fn await_descriptor(&self, descriptor: c_int, events: i16) -> bool {
        let wanted: [pollfd; 1] = [pollfd {
            fd: descriptor,
            events,
            revents: 0,
        }];
        if is_ready(&wanted, 0) || !is_blocking(descriptor) {
            return true;
        }
        let option: c_int = if events == POLLIN {
            libc::SO_RCVTIMEO
        } else {
            libc::SO_SNDTIMEO
        };
        let timeout: Option<libc::timespec> = socket_option::<libc::timeval>(descriptor, option)
            .filter(|time| (time.tv_sec, time.tv_usec) != (0, 0))
            .map(|time| libc::timespec {
                tv_sec: time.tv_sec,
                tv_nsec: time.tv_usec * 1000,
            });
        self.await_any(&wanted, timeout.as_ref().and_then(deadline_after))
    }

    pub(super) fn await_any(&self, descriptors: &[pollfd], deadline: Option<Time>) -> bool {
        let is_internal = || {
            peek_at_children(libc::P_ALL, 0, libc::WEXITED | libc::WNOHANG).is_none()
                && descriptors.iter().all(|it| self.is_internal(it.fd))
        };
        self.await_real(&|ms| is_ready(descriptors, ms), &is_internal, deadline)
    }

    pub(super) fn await_child(&self, kind: libc::idtype_t, id: libc::id_t, options: c_int) -> bool {
        let has_news = |ms: c_int| {
            nap(ms);
            peek_at_children(kind, id, options | if ms < 0 { 0 } else { libc::WNOHANG })
                != Some(false)
        };
        self.await_real(&has_news, &|| false, None)
    }

    fn await_real(
        &self,
        is_ready: &dyn Fn(c_int) -> bool,
        is_internal: &dyn Fn() -> bool,
        deadline: Option<Time>,
    ) -> bool {
        // There may be a new child process, which makes others' waits external too.
        if !is_ready(0) && !is_internal() {
            wake_waiters();
        }
        while !is_ready(0) {
            self.runtime.end_if_interrupted();
            let now: Time = with(|engine| engine.time());
            let is_stuck = |(core, _): &(usize, _)| {
                with(|engine| *core == engine.current() || engine.sleeps_for_good(*core))
            };
            let (doing, until): (&str, Option<Time>) =
                if deadline.is_some_and(|deadline| deadline <= now) {
                    return false;
                } else if is_internal() {
                    (
                        "blocked on a pipe or socket that only this program can use",
                        deadline,
                    )
                } else if deadline.or(self.runtime.settings.time_limit).is_none()
                    && self.runtime.live_threads().iter().all(is_stuck)
                {
                    is_ready(-1);
                    continue;
                } else {
                    (
                        "waiting for input or output",
                        Some(deadline.unwrap_or(Time::MAX).min(now + MILLISECOND)),
                    )
                };
            let awakening = self.block(doing, || {
                operations::sleep_unless(ACTIVITY, until, || is_ready(0))
            });
            if awakening == operations::Awakening::TimedOut && until != deadline {
                is_ready(1);
            }
        }
        true
    }

    /// Whether nothing outside the process can make the descriptor ready, given that it has no child.
    fn is_internal(&self, descriptor: c_int) -> bool {
        let kind: String = kind_of(descriptor);
        match kind
            .split([':', '[', ']'])
            .filter(|part| !part.is_empty())
            .collect::<Vec<&str>>()[..]
        {
            _ if descriptor < 0 => true,
            _ if self
                .runtime
                .inherited
                .iter()
                .any(|&other| kind_of(other) == kind) =>
            {
                false
            }
            ["pipe", _] | ["anon_inode", "eventfd"] => true,
            ["socket", _] => {
                socket_option::<c_int>(descriptor, libc::SO_ACCEPTCONN) == Some(0)
                    && socket_option::<libc::ucred>(descriptor, libc::SO_PEERCRED)
                        .is_some_and(|peer| peer.pid as u32 == std::process::id())
            }
            ["anon_inode", "eventpoll"] => {
                let info: String = fs::read_to_string(format!("/proc/self/fdinfo/{descriptor}"))
                    .unwrap_or_default();
                let mut members = info.lines().filter_map(|line| {
                    line.strip_prefix("tfd:")?
                        .split_whitespace()
                        .next()?
                        .parse()
                        .ok()
                });
                members.all(|member: c_int| self.is_internal(member))
            }
            _ => false,
        }
    }
}
