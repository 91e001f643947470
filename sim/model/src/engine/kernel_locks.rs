//! The kernel's locks on a process's memory map and on its files. Threads spin for each, first come first
//! served, and what a lock guards moves to its holder's CPU.
//!
//! Which call takes which lock is from Linux's Documentation/mm/process_addrs.rst and
//! Documentation/filesystems/locking.rst.

use std::ops::Range;

use super::state::{Engine, KernelLock, Turn};
use crate::bottleneck::Bottleneck;
use crate::time::{Time, time_of_ns};

/// What a call does to the pages in its range.
#[derive(Clone, Copy, PartialEq)]
pub enum MappingCall {
    /// `mmap`, or an `mprotect` that allows all that was allowed.
    Extend,
    /// Any other `mprotect`.
    Restrict,
    /// `munmap`.
    Unmap,
    /// `MADV_DONTNEED`. It takes the lock only as a reader, and so holds up no other such call.
    Discard,
    /// `MADV_FREE`, which is like that but leaves the pages there for now.
    Lend,
}

impl Engine<'_> {
    /// The current thread holds `lock` for `work`, and for so many transfers if another CPU has had it last.
    /// Returns how long it waits for the lock and for those.
    pub(super) fn hold(&mut self, lock: KernelLock, work: Time, transfers: f64) -> Time {
        /// Past so many, the locks that are free are forgotten.
        const MOST_LOCKS: usize = 4096;
        let cause: Bottleneck = match lock {
            KernelLock::MemoryMap | KernelLock::PageCounts => Bottleneck::Mapping,
            KernelLock::Inode { .. } | KernelLock::OpenFile(_) => Bottleneck::File,
        };
        let (now, cpu): (Time, usize) = (self.now, self.cpu());
        if self.kernel_locks.len() > MOST_LOCKS {
            self.kernel_locks.retain(|_, turn| turn.end > now);
        }
        let last: &mut Turn = (self.kernel_locks.entry(lock)).or_insert(Turn { cpu, end: 0 });
        let latency: f64 = self.system.latency_ns(self.cpus[last.cpu], self.cpus[cpu]);
        let moves: Time = time_of_ns(transfers * latency);
        // A thread that has run ahead would keep others out of the time before its own.
        let start: Time = last.end.max(now);
        *last = Turn {
            cpu,
            end: start + moves + work,
        };
        let wait: Time = start.saturating_sub(self.time());
        self.lose(self.current, cause, wait + moves)
    }

    /// The current thread, whose turn it is, makes a call that changes the memory map.
    pub fn change_mapping(&mut self, call: MappingCall, addresses: Range<usize>) {
        let pages: Time = match call {
            MappingCall::Extend => 0,
            MappingCall::Restrict | MappingCall::Lend => self.has_resident_pages(addresses).into(),
            MappingCall::Unmap | MappingCall::Discard => self.drop_pages(addresses),
        };
        let mut work: Time = pages * self.prices.unmap_page;
        if pages != 0 {
            work += self.flush_other_cpus();
        }
        if !matches!(call, MappingCall::Discard | MappingCall::Lend) {
            work += self.prices.map;
            let transfers: f64 = self.system.parameters.interconnect.map_transfers;
            work += self.hold(KernelLock::MemoryMap, work, transfers);
        }
        self.spend(work);
    }

    /// Interrupts the CPUs that may still know the old pages. Returns how long that takes the caller.
    fn flush_other_cpus(&mut self) -> Time {
        if self.removed == Some(Bottleneck::Mapping) {
            return 0;
        }
        let interrupted: Vec<usize> = self.interrupt_others();
        for &thread in &interrupted {
            self.lose(thread, Bottleneck::Mapping, self.prices.interrupt);
        }
        let time: Time = self.prices.handshake.saturating_sub(self.prices.quick_call);
        let time: Time = if interrupted.is_empty() { 0 } else { time };
        self.lose(self.current, Bottleneck::Mapping, time)
    }

    /// The current thread, whose turn it is, spends `work` on a file while it holds `lock`.
    pub fn use_file(&mut self, lock: KernelLock, work: Time) {
        let transfers: f64 = self.system.parameters.interconnect.file_transfers;
        let wait: Time = self.hold(lock, work, transfers);
        self.spend(wait + work);
    }

    /// The same for a call that takes no lock, and only raises and lowers the file's count of users.
    pub fn refer_to_file(&mut self, descriptor: i32, work: Time) {
        let wait: Time = self.hold(KernelLock::OpenFile(descriptor), 0, 2.0);
        self.spend(wait + work);
    }

    /// The next file to get the number is another.
    pub fn close_file(&mut self, descriptor: i32) {
        self.kernel_locks.remove(&KernelLock::OpenFile(descriptor));
    }
}
