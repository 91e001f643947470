//! The calls by which threads sleep, wake each other and order each other's accesses.

use std::ffi::c_int;
use std::ptr::with_exposed_provenance as at;

use libc::timespec;
use raw_lock::Hardware;
use sim_model::engine::operations::{self, Awakening};
use sim_model::time::Time;

use super::host::error;
use super::outside::{self, WaitStart};
use crate::Ending;
use crate::host::runtime::process::Reason;
use crate::host::runtime::state::Context;
use crate::host::x86::{Answer, Arguments, raw_syscall};

impl Context {
    /// # Safety
    ///
    /// The program is making this call.
    pub(super) unsafe fn futex(&self, arguments: Arguments) -> Answer {
        let [address, operation, value, timeout, ..]: Arguments = arguments;
        let wake = |most: usize| {
            // SAFETY: the program's own call.
            let real: Option<Answer> =
                outside::may_sleep().then(|| unsafe { raw_syscall(libc::SYS_futex, arguments) });
            self.note_waking(address);
            operations::wake(address, most) as Answer + real.unwrap_or(0).max(0)
        };
        let clock: c_int = match operation as c_int & libc::FUTEX_CLOCK_REALTIME {
            0 => libc::CLOCK_MONOTONIC,
            _ => libc::CLOCK_REALTIME,
        };
        // SAFETY: a wait's timeout is null or valid.
        let timeout = || unsafe { at::<timespec>(timeout).as_ref() };
        // A bit set only spares some wake-ups, and a futex may wake for no reason.
        let deadline: Option<Time> = match operation as c_int & libc::FUTEX_CMD_MASK {
            libc::FUTEX_WAIT => timeout().and_then(|time| self.deadline_after(time)),
            libc::FUTEX_WAIT_BITSET => timeout().and_then(|time| self.deadline_at(clock, time)),
            libc::FUTEX_WAKE => return wake((value as c_int).max(1) as usize),
            libc::FUTEX_WAKE_BITSET => return wake(usize::MAX),
            other => self.runtime.give_up(
                Ending::Unsupported,
                &format!("futex operation {other} is not simulated"),
            ),
        };
        // SAFETY: the word is valid for a wait.
        let word: &Hardware<u32> = unsafe { &*at(address) };
        let began: Option<WaitStart> = deadline.map(|_| WaitStart::now());
        match self.block(Reason::Futex, address, || {
            operations::sleep(word, value as u32, deadline, self.origin())
        }) {
            Awakening::Changed => error(libc::EAGAIN),
            Awakening::TimedOut => {
                began.inspect(|began| self.follow_timeout(began));
                error(libc::ETIMEDOUT)
            }
            Awakening::Woken => 0,
        }
    }
}

pub(super) fn membarrier(command: c_int) -> Answer {
    use libc::{
        MEMBARRIER_CMD_GLOBAL, MEMBARRIER_CMD_PRIVATE_EXPEDITED, MEMBARRIER_CMD_QUERY,
        MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED,
    };
    match command {
        MEMBARRIER_CMD_QUERY => {
            return (MEMBARRIER_CMD_GLOBAL
                | MEMBARRIER_CMD_PRIVATE_EXPEDITED
                | MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) as Answer;
        }
        MEMBARRIER_CMD_GLOBAL | MEMBARRIER_CMD_PRIVATE_EXPEDITED => operations::handshake(),
        MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED => operations::spend(|prices| prices.quick_call),
        _ => return error(libc::EINVAL),
    }
    0
}
