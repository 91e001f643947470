//! System calls that are really made, once they would not block: a real wait would stop every thread.

use std::ffi::{c_int, c_long};
use std::mem;
use std::ptr::{self, with_exposed_provenance as at};

use libc::{POLLIN, POLLOUT};
use sim_model::engine::operations::{self, with};

use super::kernel::{Answer, Arguments, error, really};
use super::readiness::{is_blocking, kind_of, wake_waiters};
use super::state::Here;

impl Here<'_> {
    /// # Safety
    ///
    /// The program is making this call.
    pub(super) unsafe fn input_output(&self, number: c_long, arguments: Arguments) -> Answer {
        let [a, b, c, d, ..]: Arguments = arguments;
        let descriptor: c_int = a as c_int;
        let flags = |flags: usize| flags as c_int & libc::MSG_DONTWAIT == 0;
        operations::spend(|prices| prices.system_call);
        with(|engine| engine.reveal_own());
        // SAFETY: the caller's promise.
        if let Some(answer) = unsafe { self.multiplex(number, arguments) } {
            return answer;
        }
        let is_in_time: bool = match number {
            libc::SYS_read | libc::SYS_readv | libc::SYS_accept | libc::SYS_accept4 => {
                self.await_descriptor(descriptor, POLLIN)
            }
            libc::SYS_recvfrom if flags(d) => self.await_descriptor(descriptor, POLLIN),
            libc::SYS_recvmsg if flags(c) => self.await_descriptor(descriptor, POLLIN),
            // std then copies by reading and writing.
            libc::SYS_splice | libc::SYS_sendfile if self.has_company() => {
                return error(libc::EINVAL);
            }
            libc::SYS_flock if b as c_int & libc::LOCK_NB == 0 => {
                self.await_file_lock(descriptor, b as c_int)
            }
            libc::SYS_wait4 if descriptor > 0 && c as c_int & libc::WNOHANG == 0 => {
                self.await_child(libc::P_PID, a as _, libc::WEXITED | c as c_int)
            }
            libc::SYS_waitid if d as c_int & libc::WNOHANG == 0 => {
                self.await_child(a as _, b as _, d as c_int)
            }
            _ => true,
        };
        if !is_in_time {
            return error(libc::EAGAIN);
        }
        // SAFETY: the caller's promise.
        let answer: Answer = unsafe {
            match number {
                libc::SYS_write | libc::SYS_writev | libc::SYS_sendto | libc::SYS_sendmsg => {
                    self.output(number, arguments)
                }
                _ => really(number, arguments),
            }
        };
        if answer >= 0 {
            self.runtime.note_change();
            wake_waiters();
        }
        answer
    }

    /// Writes no more than there is room for, which a caller must allow for anyway.
    ///
    /// # Safety
    ///
    /// The program is making this call.
    unsafe fn output(&self, number: c_long, arguments: Arguments) -> Answer {
        let [a, b, c, d, e, f]: Arguments = arguments;
        let (descriptor, no_wait): (c_int, usize) = (a as c_int, libc::MSG_DONTWAIT as usize);
        let kind: String = kind_of(descriptor);
        if kind.starts_with("socket:") {
            // SAFETY: the record is plain data.
            let mut message: libc::msghdr = unsafe { mem::zeroed() };
            (message.msg_iov, message.msg_iovlen) = (at::<libc::iovec>(b).cast_mut(), c);
            let message: usize = ptr::from_ref(&message).expose_provenance();
            let (number, arguments, flags): (c_long, Arguments, usize) = match number {
                libc::SYS_write => (libc::SYS_sendto, [a, b, c, no_wait, 0, 0], 0),
                libc::SYS_sendto => (number, [a, b, c, d | no_wait, e, f], d),
                libc::SYS_writev => (libc::SYS_sendmsg, [a, message, no_wait, 0, 0, 0], 0),
                _ => (number, [a, b, c | no_wait, 0, 0, 0], c),
            };
            // A socket takes data long after it has stopped polling as ready.
            loop {
                // SAFETY: it is the program's call in another form.
                let answer: Answer = unsafe { really(number, arguments) };
                let waits: bool = answer == error(libc::EAGAIN)
                    && flags & no_wait == 0
                    && is_blocking(descriptor);
                if !(waits && self.await_descriptor(descriptor, POLLOUT)) {
                    return answer;
                }
            }
        }
        self.await_descriptor(descriptor, POLLOUT);
        let single: [libc::iovec; 1] = [libc::iovec {
            iov_base: at::<libc::c_void>(b).cast_mut(),
            iov_len: c,
        }];
        let pieces: &[libc::iovec] = match number {
            // SAFETY: the list has so many entries.
            libc::SYS_writev if c > 0 => unsafe { std::slice::from_raw_parts(at(b), c) },
            _ => &single,
        };
        // A pipe that is ready promises room for no more.
        let is_cut: bool = kind.starts_with("pipe:")
            && self.has_company()
            && pieces.iter().map(|piece| piece.iov_len).sum::<usize>() > libc::PIPE_BUF;
        // SAFETY: it is the program's call, or the first part of it.
        unsafe {
            match pieces
                .iter()
                .find(|piece| piece.iov_len > 0)
                .filter(|_| is_cut)
            {
                Some(piece) => really(
                    libc::SYS_write,
                    [
                        a,
                        piece.iov_base.expose_provenance(),
                        piece.iov_len.min(libc::PIPE_BUF),
                        0,
                        0,
                        0,
                    ],
                ),
                None => really(number, arguments),
            }
        }
    }
}
