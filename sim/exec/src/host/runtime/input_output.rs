//! System calls that are really made, once they would not block: a real wait would stop every thread.

use std::ffi::{c_int, c_long};
use std::mem;
use std::ptr::{self, with_exposed_provenance as at};

use libc::{POLLIN, POLLOUT};
use sim_model::engine::Prices;
use sim_model::engine::operations::{self, with};
use sim_model::time::Time;

use super::kernel::{Answer, Arguments, error, really, status_of};
use super::readiness::{is_blocking, socket_option};
use super::state::Here;

const READS: [c_long; 6] = [
    libc::SYS_read,
    libc::SYS_readv,
    libc::SYS_pread64,
    libc::SYS_recvfrom,
    libc::SYS_recvmsg,
    libc::SYS_sendfile,
];
const WRITES: [c_long; 4] = [
    libc::SYS_write,
    libc::SYS_writev,
    libc::SYS_sendto,
    libc::SYS_sendmsg,
];

/// What a call that has succeeded costs beyond a quick one.
fn cost_of(number: c_long, descriptor: c_int, answer: Answer, prices: &Prices) -> Time {
    let work: Time = prices.read_write.saturating_sub(prices.quick_call);
    let copying: Time = prices.copy_kib * answer as Time / 1024;
    let packets = |count: Time| match socket_option::<c_int>(descriptor, libc::SO_DOMAIN) {
        Some(libc::AF_INET | libc::AF_INET6) => count * prices.packet,
        _ => 0,
    };
    match number {
        _ if READS.contains(&number) => work + copying,
        _ if WRITES.contains(&number) => work + copying + packets(1),
        // TCP's handshake.
        libc::SYS_connect => work + packets(3),
        _ => work,
    }
}

impl Here<'_> {
    /// # Safety
    ///
    /// The program is making this call.
    pub(super) unsafe fn input_output(&self, number: c_long, arguments: Arguments) -> Answer {
        let [a, b, c, d, ..]: Arguments = arguments;
        let descriptor: c_int = a as c_int;
        let flags = |flags: usize| flags as c_int & libc::MSG_DONTWAIT == 0;
        operations::spend(|prices| prices.quick_call);
        with(|engine| engine.reveal_own());
        self.fire_timers();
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
            libc::SYS_wait4 if c as c_int & libc::WNOHANG == 0 => {
                let kind: libc::idtype_t = match descriptor {
                    1.. => libc::P_PID,
                    -1 => libc::P_ALL,
                    _ => libc::P_PGID,
                };
                self.await_child(kind, descriptor.unsigned_abs(), libc::WEXITED | c as c_int)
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
            match WRITES.contains(&number) {
                true => self.output(number, arguments),
                false => really(number, arguments),
            }
        };
        // A connection that does not block is under way.
        if answer < 0 && answer != error(libc::EINPROGRESS) {
            return answer;
        }
        match number {
            libc::SYS_epoll_ctl if !self.is_internal(c as c_int) => self.have_waiters_look_again(),
            libc::SYS_close => _ = self.runtime.timers.borrow_mut().remove(&descriptor),
            libc::SYS_openat if c as c_int & libc::O_TRUNC != 0 => {
                self.note_change_of(answer as c_int)
            }
            // SAFETY: the call has been made.
            _ => unsafe { self.translate_status(number, arguments) },
        }
        operations::spend(|prices| cost_of(number, descriptor, answer.max(0), prices));
        self.runtime.note_change();
        self.wake_waiters();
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
        let kind: libc::mode_t = status_of(descriptor).map_or(0, |it| it.st_mode & libc::S_IFMT);
        if kind == libc::S_IFREG {
            // SAFETY: the program's own call.
            let answer: Answer = unsafe { really(number, arguments) };
            self.note_change_of(descriptor);
            return answer;
        } else if kind == libc::S_IFSOCK {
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
        let is_cut: bool = kind == libc::S_IFIFO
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
