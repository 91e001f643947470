//! Reads and writes that block until all their bytes have moved. Each is made in parts that do not.

use std::ffi::{c_int, c_long};
use std::mem;
use std::ptr::{self, with_exposed_provenance as at};

use libc::{POLLIN, POLLOUT, iovec, msghdr};

use super::host::{error, status_of};
use super::readiness::{is_blocking, socket_option};
use crate::host::runtime::state::Context;
use crate::host::x86::{Answer, Arguments, raw_syscall};

const NO_WAIT: usize = libc::MSG_DONTWAIT as usize;

/// The memory that a call reads or fills.
///
/// # Safety
///
/// The program is making this call.
pub(super) unsafe fn buffers(number: c_long, [_, b, c, ..]: Arguments) -> Vec<iovec> {
    // SAFETY: the caller's promise, so each record and list is valid.
    unsafe {
        let (list, count): (*const iovec, usize) = match number {
            libc::SYS_readv | libc::SYS_writev => (at(b), c as u32 as usize),
            libc::SYS_recvmsg | libc::SYS_sendmsg => {
                ((*at::<msghdr>(b)).msg_iov, (*at::<msghdr>(b)).msg_iovlen)
            }
            _ => {
                return vec![iovec {
                    iov_base: ptr::with_exposed_provenance_mut(b),
                    iov_len: c,
                }];
            }
        };
        (0..count).map(|index| *list.add(index)).collect()
    }
}

/// The part of `buffers` that has so many bytes at most, after the first `skipped`.
pub(super) fn part_of(buffers: &[iovec], mut skipped: usize, mut most: usize) -> Vec<iovec> {
    let cut = |buffer: &iovec| {
        let start: usize = skipped.min(buffer.iov_len);
        let length: usize = most.min(buffer.iov_len - start);
        (skipped, most) = (skipped - start, most - length);
        (length != 0).then(|| iovec {
            iov_base: buffer.iov_base.wrapping_byte_add(start),
            iov_len: length,
        })
    };
    buffers.iter().filter_map(cut).collect()
}

/// `sendmsg` or `recvmsg`, with no wait.
///
/// # Safety
///
/// The buffers suit the call.
unsafe fn message(number: c_long, socket: usize, buffers: &[iovec], flags: usize) -> Answer {
    // SAFETY: the record is plain data, and the caller's promise.
    unsafe {
        let mut message: msghdr = mem::zeroed();
        (message.msg_iov, message.msg_iovlen) = (buffers.as_ptr().cast_mut(), buffers.len());
        let message: usize = (&raw mut message).expose_provenance();
        raw_syscall(number, [socket, message, flags | NO_WAIT])
    }
}

/// Which argument has a socket call's flags.
pub(super) fn flags_index(number: c_long) -> Option<usize> {
    match number {
        libc::SYS_sendto | libc::SYS_recvfrom => Some(3),
        libc::SYS_sendmsg | libc::SYS_recvmsg => Some(2),
        _ => None,
    }
}

impl Context {
    /// Repeats `attempt`, which is told how many bytes have moved, until all of `buffers` have.
    fn transfer_all(
        &self,
        descriptor: c_int,
        events: i16,
        buffers: &[iovec],
        attempt: impl Fn(usize) -> Answer,
    ) -> Answer {
        let (total, mut moved): (usize, usize) = (buffers.iter().map(|it| it.iov_len).sum(), 0);
        loop {
            let answer: Answer = attempt(moved);
            moved += answer.max(0) as usize;
            let goes_on: bool = match answer {
                1.. => moved < total,
                _ => answer == error(libc::EAGAIN) && self.await_descriptor(descriptor, events),
            };
            if !goes_on {
                return if moved == 0 { answer } else { moved as Answer };
            }
            self.wake_waiters();
        }
    }

    /// # Safety
    ///
    /// The program is making this call, on a socket.
    unsafe fn use_socket(&self, number: c_long, mut arguments: Arguments, sends: bool) -> Answer {
        let (socket, index): (usize, Option<usize>) = (arguments[0], flags_index(number));
        let flags: usize = index.map_or(0, |index| arguments[index] as u32 as usize);
        let (general, events): (c_long, i16) = match sends {
            true => (libc::SYS_sendmsg, POLLOUT),
            false => (libc::SYS_recvmsg, POLLIN),
        };
        // SAFETY: it is the program's call, or a part of it in another form.
        unsafe {
            if flags & NO_WAIT != 0 || !is_blocking(socket as c_int) {
                return raw_syscall(number, arguments);
            }
            index.inspect(|&index| arguments[index] |= NO_WAIT);
            let buffers: Vec<iovec> = buffers(number, arguments);
            // A socket takes data long after it has stopped polling as ready, so each part is simply tried.
            self.transfer_all(socket as c_int, events, &buffers, |moved| {
                match (moved, index) {
                    (0, Some(_)) => raw_syscall(number, arguments),
                    _ => message(
                        general,
                        socket,
                        &part_of(&buffers, moved, usize::MAX),
                        flags,
                    ),
                }
            })
        }
    }

    /// # Safety
    ///
    /// The program is making this call, which reads.
    pub(super) unsafe fn input(&self, number: c_long, arguments: Arguments) -> Answer {
        let flags: c_int = flags_index(number).map_or(0, |index| arguments[index] as c_int);
        let waits_for_all: bool = flags & (libc::MSG_WAITALL | libc::MSG_PEEK) == libc::MSG_WAITALL
            && socket_option(arguments[0] as c_int, libc::SO_TYPE) == Some(libc::SOCK_STREAM);
        // SAFETY: the caller's promise.
        unsafe {
            match waits_for_all {
                true => self.use_socket(number, arguments, false),
                false => raw_syscall(number, arguments),
            }
        }
    }

    /// # Safety
    ///
    /// The program is making this call, which writes.
    pub(super) unsafe fn output(&self, number: c_long, arguments: Arguments) -> Answer {
        let descriptor: c_int = arguments[0] as c_int;
        let kind: libc::mode_t = status_of(descriptor).map_or(0, |it| it.st_mode & libc::S_IFMT);
        // SAFETY: it is the program's call, or a part of it.
        unsafe {
            match kind {
                libc::S_IFREG => {
                    let answer: Answer = raw_syscall(number, arguments);
                    self.note_change_of(descriptor);
                    answer
                }
                libc::S_IFSOCK => self.use_socket(number, arguments, true),
                libc::S_IFIFO
                    if self.has_other_threads()
                        && is_blocking(descriptor)
                        && flags_index(number).is_none() =>
                {
                    let buffers: Vec<iovec> = buffers(number, arguments);
                    self.transfer_all(descriptor, POLLOUT, &buffers, |moved| {
                        self.await_descriptor(descriptor, POLLOUT);
                        // A pipe that is ready promises room for no more.
                        let part: Vec<iovec> = part_of(&buffers, moved, libc::PIPE_BUF);
                        let list: usize = part.as_ptr().expose_provenance();
                        raw_syscall(libc::SYS_writev, [arguments[0], list, part.len()])
                    })
                }
                _ => {
                    self.await_descriptor(descriptor, POLLOUT);
                    raw_syscall(number, arguments)
                }
            }
        }
    }
}
