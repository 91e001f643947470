//! Puts what each stuck thread is doing into words.

use std::rc::Rc;

use super::claims::Claim;
use crate::host::runtime::places::Parts;
use crate::host::runtime::process::{Reason, Thread};
use crate::host::runtime::state::Runtime;
use crate::record::{Call, Owner, Word};
use crate::{LockHolder, Standstill, Waiter};

impl Runtime {
    pub(super) fn diagnose(&self) -> Standstill {
        let mut threads: Vec<Rc<Thread>> = self.process.live_threads();
        threads.sort_by_key(|thread| thread.serial);
        let waiter = |(thread, holders): (&Rc<Thread>, Vec<Claim>)| {
            let is_joined = |other: &&Rc<Thread>| {
                (thread.wait.get()).is_some_and(|it| it.address == Rc::as_ptr(other).addr())
            };
            let joins: Option<usize> = threads.iter().find(is_joined).map(|it| it.serial);
            Waiter {
                thread: self.process.name_of_thread(thread.serial),
                doing: match joins {
                    Some(other) => format!("joining thread {other}"),
                    None if holders.is_empty() => self.activity_of(thread),
                    None => "waiting for a lock".to_owned(),
                },
                at: self.process.parts_of(thread.call_stack()).entry(),
                lock: holders.first().map(|it| self.name_of_lock(it.hold.address)),
                holders: holders.iter().map(|it| self.holder(it)).collect(),
                joins,
            }
        };
        Standstill::new(
            threads
                .iter()
                .zip(self.holders_awaited(&threads))
                .map(waiter)
                .collect(),
        )
    }

    fn activity_of(&self, thread: &Thread) -> String {
        let text: &str = match thread.reason() {
            Some(Reason::Futex) if let Some(function) = library_function(thread) => {
                return format!("waiting in {function}");
            }
            Some(Reason::Futex) => "waiting to be woken",
            Some(Reason::Polling) => "polling",
            _ if self.observers.sync.polls.is_stuck(thread) => "polling",
            None => "running",
            Some(Reason::Sleep) => "asleep",
            Some(Reason::Join) => "joining a thread",
            Some(Reason::Mutex) => "waiting for a pthread mutex",
            Some(Reason::RwLock) => "waiting for a pthread reader-writer lock",
            Some(Reason::Condition) => "waiting on a pthread condition variable",
            Some(Reason::Semaphore) => "waiting on a semaphore",
            Some(Reason::Once) => "waiting in pthread_once",
            Some(Reason::Pipe) => "blocked on a pipe or socket that only this program can use",
            Some(Reason::Outside) => "waiting for input or output",
        };
        text.to_owned()
    }

    fn name_of_lock(&self, address: usize) -> String {
        match self.observers.memory.word_at(address) {
            Word {
                object,
                offset: Some(offset @ 1..),
                ..
            } => format!("{object}, at offset {offset}"),
            Word { object, .. } => object.to_owned(),
        }
    }

    fn holder(&self, claim: &Claim) -> LockHolder {
        LockHolder {
            thread: self.process.name_of_thread(claim.thread),
            took_it_at: self.process.parts_of(claim.hold.stack).entry(),
            has_ended: claim.has_ended,
        }
    }
}

/// The one that the user's code has called, or else a dependency's, after its module: as in `barrier::wait`.
fn library_function(thread: &Thread) -> Option<String> {
    let Parts { libraries, user } = thread.process.parts_of(thread.call_stack());
    let callees =
        (libraries.iter()).take_while(|call| !user.is_empty() || call.owner >= Owner::Std);
    let call: &Call = callees.filter(|call| call.owner != Owner::Core).last()?;
    let mut modules = call.source.file.trim_end_matches(".rs").rsplit('/');
    let module: &str = modules.find(|it| !["mod", "lib", "src"].contains(it))?;
    Some(format!("`{module}::{}`", call.name()?))
}
