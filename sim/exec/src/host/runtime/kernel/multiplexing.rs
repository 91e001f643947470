//! `poll`, `select`, `epoll_wait` and their kin. Each waits in simulated time, and is then really
//! made with no timeout.

use std::ffi::{c_int, c_long};
use std::ptr::{self, with_exposed_provenance as at, with_exposed_provenance_mut as at_mut};

use libc::{POLLIN, POLLOUT, POLLPRI, pollfd, timespec, timeval};
use sim_model::engine::operations::with;
use sim_model::time::{NANOSECOND, Time};

use super::clocks::{timespec_from, timespec_of, timeval_of};
use super::host::wanting;
use crate::host::runtime::state::Context;
use crate::host::x86::{Answer, Arguments, raw_syscall};

/// How a call gives its timeout.
#[derive(Clone, Copy)]
enum Form {
    Milliseconds,
    Timespec,
    /// What is left of it is written back.
    Timeval,
}

impl Context {
    /// `None` for any other call.
    ///
    /// # Safety
    ///
    /// The program is making this call.
    pub(super) unsafe fn multiplex(
        &self,
        number: c_long,
        mut arguments: Arguments,
    ) -> Option<Answer> {
        let [a, b, c, d, ..]: Arguments = arguments;
        let epoll = || vec![wanting(POLLIN, a as c_int)];
        // SAFETY: the caller's promise, so every list and record is valid.
        unsafe {
            let list = || {
                (0..b as u32 as usize)
                    .map(|index| *at::<pollfd>(a).add(index))
                    .collect()
            };
            let (wanted, index, form): (Vec<pollfd>, usize, Form) = match number {
                libc::SYS_poll => (list(), 2, Form::Milliseconds),
                libc::SYS_ppoll => (list(), 2, Form::Timespec),
                libc::SYS_epoll_wait | libc::SYS_epoll_pwait => (epoll(), 3, Form::Milliseconds),
                libc::SYS_epoll_pwait2 => (epoll(), 3, Form::Timespec),
                libc::SYS_select => (members(a as c_int, [b, c, d]), 4, Form::Timeval),
                libc::SYS_pselect6 => (members(a as c_int, [b, c, d]), 4, Form::Timespec),
                _ => return None,
            };
            let given: usize = arguments[index];
            let timeout: Option<timespec> = match form {
                Form::Milliseconds => u128::try_from(given as c_int)
                    .ok()
                    .map(|ms| timespec_of(ms * 1_000_000)),
                Form::Timespec => at::<timespec>(given).as_ref().copied(),
                Form::Timeval => at::<timeval>(given).as_ref().copied().map(timespec_from),
            };
            let deadline: Option<Time> = timeout.and_then(|time| self.deadline_after(&time));
            if timeout.is_none_or(|time| (time.tv_sec, time.tv_nsec) != (0, 0)) {
                self.await_any(&wanted, deadline);
            }
            if let (Form::Timeval, Some(deadline)) = (form, deadline) {
                let left: Time = deadline.saturating_sub(with(|engine| engine.time()));
                at_mut::<timeval>(given).write(timeval_of((left / NANOSECOND).into()));
            }
            // Zero in either form of record.
            let mut none: timespec = timespec_of(0);
            arguments[index] = match form {
                Form::Milliseconds => 0,
                Form::Timespec | Form::Timeval => ptr::from_mut(&mut none).expose_provenance(),
            };
            Some(raw_syscall(number, arguments))
        }
    }
}

/// The descriptors below `count` in the sets of a `select`.
///
/// # Safety
///
/// Each set is null, or has `count` bits.
unsafe fn members(count: c_int, sets: [usize; 3]) -> Vec<pollfd> {
    let mut members: Vec<pollfd> = Vec::new();
    for (set, events) in sets.into_iter().zip([POLLIN, POLLOUT, POLLPRI]) {
        // SAFETY: the caller's promise.
        let byte = |fd: c_int| unsafe { *at::<u8>(set + fd as usize / 8) };
        let has = |&fd: &c_int| set != 0 && byte(fd) >> (fd % 8) & 1 == 1;
        members.extend((0..count).filter(has).map(|fd| wanting(events, fd)));
    }
    members
}
