//! Waits for descriptors, files and child processes.
//!
//! A thread that waits for another of the program's sleeps until that one's input or output ends the
//! wait. One that may be waiting for the outside world also looks every millisecond, and lets no more
//! simulated time pass than real time.

use std::cell::Cell;
use std::ffi::c_int;
use std::rc::Rc;
use std::{fs, mem, ptr};

use libc::{POLLIN, pollfd};
use sim_model::engine::operations::{self, Awakening, with};
use sim_model::time::Time;

use super::clocks::timespec_from;
use super::host::{error, poll, wanting};
use super::outside::{WaitStart, has_a_child_ended, next_look, peek_at_children};
use super::state::{Kernel, Waiter};
use crate::host::runtime::process::{Reason, Thread};
use crate::host::runtime::state::{Context, Runtime};
use crate::host::x86::Answer;

fn is_ready(descriptors: &[pollfd], ms: c_int) -> bool {
    poll(&mut descriptors.to_vec(), ms)
}

pub(super) fn socket_option<T>(socket: c_int, name: c_int) -> Option<T> {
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

fn kind_of(descriptor: c_int) -> String {
    let target = fs::read_link(format!("/proc/self/fd/{descriptor}")).unwrap_or_default();
    target.to_string_lossy().into_owned()
}

/// Sleeps for `ms`, unless that is negative.
fn nap(ms: c_int) {
    poll(&mut [], ms.max(0));
}

pub(super) fn is_blocking(descriptor: c_int) -> bool {
    // SAFETY: the call takes no pointers. It gives -1, which has the bit, for a bad descriptor.
    unsafe { libc::fcntl(descriptor, libc::F_GETFL) & libc::O_NONBLOCK == 0 }
}

impl Runtime {
    /// What the threads sleep on whose waits may be over.
    pub(crate) fn ready_waiters(&self) -> Vec<usize> {
        self.kernel
            .c_calls_seen
            .set(self.observers.unseen.c_calls.get());
        let waiters = self.kernel.waiters.borrow();
        let mut all: Vec<pollfd> = waiters
            .iter()
            .flat_map(|it| &it.descriptors)
            .copied()
            .collect();
        if !all.is_empty() {
            poll(&mut all, 0);
        }
        let mut all = all.iter();
        let is_over = |waiter: &&Waiter| {
            let own = all.by_ref().take(waiter.descriptors.len());
            waiter.descriptors.is_empty() || own.filter(|it| it.revents != 0).count() != 0
        };
        let over = waiters.iter().filter(is_over);
        over.map(|it| it.address).collect()
    }
}

impl Context {
    /// Follows input or output. The caller pays for each thread whose wait it has ended.
    pub(super) fn wake_waiters(&self) {
        for address in self.runtime.ready_waiters() {
            self.note_waking(address);
            operations::wake_from_kernel(address, 1);
        }
    }

    /// The C library may have done input or output by itself, as `fflush` does.
    pub(super) fn catch_up_with_c(&self) {
        if self.runtime.kernel.c_calls_seen.get() != self.runtime.observers.unseen.c_calls.get() {
            self.wake_waiters();
        }
    }

    /// They have to choose anew how long to sleep.
    pub(super) fn have_waiters_look_again(&self) {
        self.runtime.kernel.second_looks.update(|count| count + 1);
        let waiters = self.runtime.kernel.waiters.borrow();
        let is_waiter = |address: usize| waiters.iter().any(|it| it.address == address);
        with(|engine| engine.wake_from_outside(is_waiter));
    }

    /// Makes a call that does not wait, for as long as it fails with `busy`.
    pub(super) fn retry(
        &self,
        busy: c_int,
        deadline: Option<Time>,
        call: impl Fn() -> Answer,
    ) -> Answer {
        let answer: Cell<Answer> = Cell::new(error(busy));
        let is_settled = |ms: c_int| {
            if answer.get() == error(busy) {
                nap(ms.saturating_abs());
                answer.set(call());
            }
            answer.get() != error(busy)
        };
        self.await_real(&is_settled, &[], deadline);
        answer.get()
    }

    pub(super) fn has_other_threads(&self) -> bool {
        self.runtime
            .process
            .threads
            .borrow()
            .iter()
            .flatten()
            .count()
            > 1
    }

    /// Returns `false` if a socket's own timeout runs out.
    pub(super) fn await_descriptor(&self, descriptor: c_int, events: i16) -> bool {
        let wanted: [pollfd; 1] = [wanting(events, descriptor)];
        if is_ready(&wanted, 0) || !is_blocking(descriptor) {
            return true;
        }
        let option: c_int = if events == POLLIN {
            libc::SO_RCVTIMEO
        } else {
            libc::SO_SNDTIMEO
        };
        let deadline: Option<Time> = socket_option::<libc::timeval>(descriptor, option)
            .filter(|time| (time.tv_sec, time.tv_usec) != (0, 0))
            .and_then(|time| self.deadline_after(&timespec_from(time)));
        self.await_any(&wanted, deadline)
    }

    pub(super) fn await_any(&self, descriptors: &[pollfd], deadline: Option<Time>) -> bool {
        if descriptors.is_empty() {
            self.sleep_until(deadline);
            return false;
        }
        self.await_real(&|ms| is_ready(descriptors, ms), descriptors, deadline)
    }

    pub(super) fn await_child(&self, kind: libc::idtype_t, id: libc::id_t, options: c_int) -> bool {
        let has_news = |ms: c_int| {
            nap(ms);
            peek_at_children(kind, id, options | if ms < 0 { 0 } else { libc::WNOHANG })
                != Some(false)
        };
        self.await_real(&has_news, &[], None)
    }

    /// `is_ready` waits really for up to so many milliseconds. A wait with no `descriptors` is one for
    /// the outside world.
    fn await_real(
        &self,
        is_ready: &dyn Fn(c_int) -> bool,
        descriptors: &[pollfd],
        deadline: Option<Time>,
    ) -> bool {
        let (address, began): (usize, WaitStart) =
            (ptr::from_ref(&self.thread.place).addr(), WaitStart::now());
        let kernel: &Kernel = &self.runtime.kernel;
        let is_stuck = |thread: &Rc<Thread>| {
            thread.number.get() == with(|engine| engine.current()) || thread.sleeps_for_good()
        };
        let (mut is_first, mut is_real): (bool, bool) = (true, false);
        let is_in_time: bool = loop {
            let timer: Option<Time> = self.fire_timers();
            let now: Time = with(|engine| engine.time());
            if is_ready(0) {
                break true;
            } else if deadline.is_some_and(|deadline| deadline <= now) {
                break false;
            }
            self.runtime.end_if_interrupted();
            let has_children: bool = has_a_child_ended().is_some();
            // The child may be new, and makes others' waits external too.
            if mem::take(&mut is_first) && has_children {
                self.have_waiters_look_again();
            }
            let is_internal: bool = !has_children
                && !descriptors.is_empty()
                && descriptors.iter().all(|it| self.is_internal(it.fd));
            let until: Option<Time> = deadline.into_iter().chain(timer).min();
            if !is_internal
                && until.or(self.runtime.process.settings.time_limit).is_none()
                && self.runtime.process.live_threads().iter().all(is_stuck)
                && !self.runtime.can_be_helped(false)
            {
                self.runtime.begin_real_wait();
                is_real = is_ready(-1);
                continue;
            }
            let next_look: Time = next_look();
            let (reason, until): (Reason, Option<Time>) = match is_internal {
                true => (Reason::Pipe, until),
                false => (
                    Reason::Outside,
                    Some(until.unwrap_or(next_look).min(next_look)),
                ),
            };
            kernel.waiters.borrow_mut().push(Waiter {
                address,
                descriptors: descriptors.to_vec(),
            });
            let seen: u64 = kernel.second_looks.get();
            let has_changed = || is_ready(0) || kernel.second_looks.get() != seen;
            let awakening: Awakening = self.block(reason, address, || {
                operations::sleep_unless(address, until, has_changed)
            });
            (kernel.waiters.borrow_mut()).retain(|it| it.address != address);
            if awakening == Awakening::TimedOut && is_internal {
                self.note_timeout();
            }
            is_real = awakening == Awakening::TimedOut
                && !is_internal
                && is_ready(began.lead().as_millis() as c_int);
        };
        if is_real {
            self.runtime
                .observers
                .unseen
                .add_real_wait(began.real_time());
        }
        is_in_time
    }

    /// Whether nothing outside the process can make the descriptor ready, given that it has no child.
    pub(super) fn is_internal(&self, descriptor: c_int) -> bool {
        let kind: String = kind_of(descriptor);
        let is_inherited = |&other: &c_int| kind_of(other) == kind;
        let parts = kind.split([':', '[', ']']).filter(|it| !it.is_empty());
        match parts.collect::<Vec<&str>>()[..] {
            _ if descriptor < 0 => true,
            _ if self.runtime.kernel.inherited.iter().any(is_inherited) => false,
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
