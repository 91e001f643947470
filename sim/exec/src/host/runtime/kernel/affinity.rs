//! The CPUs that a thread may run on.

use std::ffi::c_long;

use sim_model::engine::operations::{self, with};

use super::host::error;
use crate::host::runtime::state::Context;
use crate::host::x86::Answer;

impl Context {
    /// # Safety
    ///
    /// The set has so many bytes.
    pub(super) unsafe fn affinity(
        &self,
        number: c_long,
        id: usize,
        set: *mut u8,
        bytes: usize,
    ) -> Answer {
        let Some(thread) = self.thread_of(id).map(|it| it.number.get()) else {
            return error(libc::ESRCH);
        };
        let cpus: usize = self.runtime.process.settings.cpus;
        if number == libc::SYS_sched_setaffinity {
            // SAFETY: the set has so many bytes.
            let has = |cpu: &usize| unsafe { set.add(cpu / 8).read() } >> (cpu % 8) & 1 == 1;
            let allowed: Vec<usize> = (0..cpus.min(8 * bytes)).filter(has).collect();
            if allowed.is_empty() {
                return error(libc::EINVAL);
            }
            operations::confine(thread, allowed);
            return 0;
        } else if 8 * bytes < cpus {
            return error(libc::EINVAL);
        }
        // SAFETY: the set has so many bytes, which is a bit for every CPU.
        unsafe {
            set.write_bytes(0, bytes);
            with(|engine| engine.allowed_cpus(thread))
                .iter()
                .for_each(|cpu| *set.add(cpu / 8) |= 1 << (cpu % 8));
        }
        bytes as Answer
    }
}
