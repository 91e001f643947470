//! What a program does, as hooks decode it and observers see it.

use std::ffi::c_long;
use std::sync::atomic::Ordering;

use sim_model::bottleneck::Losses;
use sim_model::engine::observer::Operation;
use sim_model::time::Time;

use super::process::{Thread, Wait};
use crate::host::x86::Path;

/// A read or write that is not atomic.
#[derive(Clone, Copy)]
pub(super) struct Access {
    pub(super) operation: Operation,
    pub(super) address: usize,
    pub(super) bytes: usize,
    /// Only the build for a search tells.
    pub(super) is_volatile_read: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum AtomicOperation {
    Load,
    Store,
    Swap,
    Add,
    Subtract,
    And,
    Or,
    Xor,
    Nand,
    CompareExchange { expected: u64 },
}

#[derive(Clone, Copy)]
pub(super) struct Atomic {
    pub(super) operation: AtomicOperation,
    pub(super) address: usize,
    pub(super) bytes: usize,
    pub(super) operand: u64,
    pub(super) ordering: Ordering,
    /// That of a compare-exchange which fails.
    pub(super) failure_ordering: Ordering,
}

impl Atomic {
    /// What it writes over `old`, if anything.
    #[inline(always)]
    pub(super) fn apply(self, old: u64) -> Option<u64> {
        use AtomicOperation::*;
        let new: u64 = match self.operation {
            Load => return None,
            CompareExchange { expected } if old != expected => return None,
            Store | Swap | CompareExchange { .. } => self.operand,
            Add => old.wrapping_add(self.operand),
            Subtract => old.wrapping_sub(self.operand),
            And => old & self.operand,
            Or => old | self.operand,
            Xor => old ^ self.operand,
            Nand => !(old & self.operand),
        };
        Some(new & u64::MAX >> (64 - 8 * self.bytes))
    }

    /// Whether it takes the line for itself, and reads and writes in one step. A `SeqCst` store is compiled so.
    #[inline(always)]
    pub(super) fn is_exchange(self) -> bool {
        match self.operation {
            AtomicOperation::Load => false,
            AtomicOperation::Store => self.ordering == Ordering::SeqCst,
            _ => true,
        }
    }
}

/// An atomic whose result is known. A timed store may still be on its way to other threads.
#[derive(Clone, Copy)]
pub(super) struct Effect {
    pub(super) atomic: Atomic,
    pub(super) old: u64,
    pub(super) time: Time,
}

impl Effect {
    /// The word's new value, if that is another.
    #[inline(always)]
    pub(super) fn change(self) -> Option<u64> {
        self.atomic.apply(self.old).filter(|&new| new != self.old)
    }

    /// Whether it has only read the word.
    #[inline(always)]
    pub(super) fn is_look(self) -> bool {
        self.change().is_none()
            && (self.atomic.is_exchange() || self.atomic.operation == AtomicOperation::Load)
    }

    /// The one of its two that applies.
    #[inline(always)]
    pub(super) fn ordering(self) -> Ordering {
        (self.atomic.apply(self.old)).map_or(self.atomic.failure_ordering, |_| self.atomic.ordering)
    }
}

/// Each is of one thread, which is at its [`place`](Thread::place).
#[derive(Clone, Copy)]
pub(super) enum Event<'a> {
    /// The instructions since the last hook. With `None` the driver has left out one or more steps.
    Step(Option<&'a Path>),
    ProgressPoint,
    /// Code with no hooks has run, perhaps for so many of the host's ticks.
    UnseenCode {
        is_call: bool,
        ticks: Option<u64>,
    },
    /// The timed driver leaves out those that it fast-forwards.
    Access(Access),
    /// A plain read waits for another CPU's line.
    Miss {
        address: usize,
        until: Time,
    },
    Atomic(Effect),
    /// A read-modify-write in inline assembly, whose values are not known.
    LockedInstruction {
        address: usize,
    },
    /// It uses a barrier, a spin lock or a `pthread_once_t` of the C library's, and may order anything by that.
    Synchronise {
        address: usize,
    },
    Fence(Ordering),
    /// Only one that is `SeqCst`.
    CompilerFence,
    /// Unlike `Free`, it comes under the runtime's pointer.
    Allocate {
        address: usize,
        bytes: usize,
    },
    Free {
        address: usize,
        bytes: usize,
    },
    // The rest come from the kernel, under the runtime's pointer.
    /// It is about to start this thread, which has no number yet.
    Spawning(&'a std::rc::Rc<Thread>),
    Spawned(&'a Thread),
    /// Its own code begins.
    Start,
    /// Its own code has ended.
    Exit,
    /// It has waited for another thread's end.
    Join(&'a Thread),
    SystemCall(c_long),
    SystemCallEnded(c_long),
    /// It is about to change the memory map.
    Mapping,
    /// The kernel has given it these bytes anew.
    Mapped {
        address: usize,
        bytes: usize,
    },
    /// It has lost so much time since it last left the engine.
    Losses(&'a Losses),
    ClockRead,
    /// A call has moved data, of which so much came from standard input.
    InputOutput {
        input_bytes: u64,
    },
    /// It may now sleep.
    Wait(Wait),
    WaitEnded(Wait),
    /// A timer has ended its wait.
    Timeout,
    /// It is about to wake those who sleep on an address, if there are any.
    Waking {
        address: usize,
    },
    /// It has woken this thread. Only a timed run tells, and from inside the engine, which cannot be asked then.
    Woke(&'a Thread),
    /// It goes back from the engine to its own code.
    Resume,
}
