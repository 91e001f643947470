//! System calls that are really made, once they would not block: a real wait would stop every thread.

use std::ffi::{c_int, c_long};

use libc::POLLIN;
use sim_model::engine::operations::{self, with};
use sim_model::engine::{KernelLock, Prices};
use sim_model::time::Time;

use super::host::{error, status_of};
use super::random::is_random_device;
use super::readiness::socket_option;
use super::transfers::{buffers, part_of};
use crate::host::runtime::events::Event;
use crate::host::runtime::state::Context;
use crate::host::x86::{Answer, Arguments, raw_syscall};

const READS: [c_long; 6] = [
    libc::SYS_read,
    libc::SYS_readv,
    libc::SYS_pread64,
    libc::SYS_recvfrom,
    libc::SYS_recvmsg,
    libc::SYS_sendfile,
];
const WRITES: [c_long; 5] = [
    libc::SYS_write,
    libc::SYS_pwrite64,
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

impl Context {
    /// Spends a call's cost, under the lock that the kernel takes for it.
    fn pay_for(&self, number: c_long, descriptor: c_int, answer: Answer) {
        let writes: bool = WRITES.contains(&number);
        let status: Option<libc::stat> = (writes || READS.contains(&number))
            .then(|| status_of(descriptor))
            .flatten();
        let mut work: Time = with(|engine| cost_of(number, descriptor, answer, &engine.prices));
        let Some(status) = status.filter(|it| it.st_mode & libc::S_IFMT == libc::S_IFREG) else {
            return operations::spend(|_| work);
        };
        operations::take_turn();
        with(|engine| match number {
            _ if writes => {
                work += engine.prices.file_write;
                let (device, inode): (u64, u64) = (status.st_dev, status.st_ino);
                engine.use_file(KernelLock::Inode { device, inode }, work)
            }
            libc::SYS_pread64 => engine.refer_to_file(descriptor, work),
            _ => engine.use_file(KernelLock::OpenFile(descriptor), work),
        });
        operations::take_turn();
    }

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
            libc::SYS_recvfrom | libc::SYS_recvmmsg if flags(d) => {
                self.await_descriptor(descriptor, POLLIN)
            }
            libc::SYS_recvmsg if flags(c) => self.await_descriptor(descriptor, POLLIN),
            // std then copies by reading and writing.
            libc::SYS_splice | libc::SYS_sendfile if self.has_other_threads() => {
                return error(libc::EINVAL);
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
            match number {
                _ if WRITES.contains(&number) => self.output(number, arguments),
                _ if READS.contains(&number) => self.input(number, arguments),
                libc::SYS_flock if b as c_int & libc::LOCK_NB == 0 => {
                    let at_once: [usize; 2] = [a, b | libc::LOCK_NB as usize];
                    self.retry(libc::EWOULDBLOCK, None, || raw_syscall(number, at_once))
                }
                _ => (self.use_path(number, arguments))
                    .unwrap_or_else(|| raw_syscall(number, arguments)),
            }
        };
        // A connection that does not block is under way.
        if answer < 0 && answer != error(libc::EINPROGRESS) {
            return answer;
        }
        let mut input_bytes: u64 = 0;
        match number {
            libc::SYS_epoll_ctl if !self.is_internal(c as c_int) => self.have_waiters_look_again(),
            libc::SYS_close => {
                self.runtime.kernel.timers.borrow_mut().remove(&descriptor);
                with(|engine| engine.close_file(descriptor));
            }
            libc::SYS_dup | libc::SYS_dup2 | libc::SYS_dup3 => {
                self.note_copy(descriptor, answer as c_int)
            }
            libc::SYS_fcntl if [libc::F_DUPFD, libc::F_DUPFD_CLOEXEC].contains(&(b as c_int)) => {
                self.note_copy(descriptor, answer as c_int)
            }
            libc::SYS_sendfile => {}
            _ if READS.contains(&number) && descriptor == libc::STDIN_FILENO => {
                input_bytes = answer as u64
            }
            // SAFETY: the kernel has just filled that much of the buffers.
            _ if READS.contains(&number) && is_random_device(descriptor) => unsafe {
                (self.runtime.kernel.random.borrow_mut()).fill(&part_of(
                    &buffers(number, arguments),
                    0,
                    answer as usize,
                ))
            },
            // SAFETY: the call has been made.
            _ => unsafe { self.translate_status(number, arguments) },
        }
        self.pay_for(number, descriptor, answer.max(0));
        self.observe(Event::InputOutput { input_bytes });
        self.wake_waiters();
        answer
    }
}
