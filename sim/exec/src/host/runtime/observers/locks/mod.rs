//! Follows which locks threads hold.

mod holds;
pub(super) mod uses;

use std::cell::RefCell;

use rustc_hash::FxHashMap;

use super::per_thread::PerThread;
use super::polls::Polls;
use crate::host::runtime::events::Event;
use crate::host::runtime::process::Thread;
pub(crate) use holds::Hold;
use holds::Holds;
pub(crate) use uses::{Change, word_of};

#[derive(Default)]
pub(crate) struct Locks {
    threads: PerThread<RefCell<Holds>>,
    /// The locks that threads held at their ends, by address, each with its thread's serial.
    pub(crate) abandoned: RefCell<FxHashMap<usize, (usize, Hold)>>,
}

impl Locks {
    #[inline(always)]
    pub(super) fn observe(&self, thread: &Thread, event: Event<'_>, polls: &Polls) {
        self.threads.observe(event);
        match event {
            Event::Atomic(effect) if let Some(change) = Change::of(effect) => {
                self.change(thread, effect.atomic.address, change, polls.changes.get())
            }
            Event::Atomic(effect) if effect.is_look() => {
                if effect.atomic.is_exchange() {
                    self.try_in_vain(thread, effect.atomic.address);
                }
                self.threads
                    .of(thread)
                    .borrow_mut()
                    .look(effect.atomic.address);
            }
            Event::Wait(wait) => self.threads.of(thread).borrow_mut().look(wait.address),
            Event::Exit => {
                let holds: Holds = self.holds(thread);
                let locks = holds.taken().iter().filter(|hold| hold.is_typical);
                (self.abandoned.borrow_mut())
                    .extend(locks.map(|&hold| (hold.address, (thread.serial, hold))));
            }
            _ => {}
        }
    }

    #[inline(never)]
    fn change(&self, thread: &Thread, address: usize, change: Change, number: u64) {
        (self.threads.of(thread).borrow_mut()).change(address, change, thread.call_stack(), number);
    }

    #[inline(never)]
    fn try_in_vain(&self, thread: &Thread, address: usize) {
        (self.threads.of(thread).borrow_mut()).try_in_vain(address, thread.call_stack());
    }

    pub(crate) fn holds(&self, thread: &Thread) -> Holds {
        self.threads.of(thread).borrow().clone()
    }
}
