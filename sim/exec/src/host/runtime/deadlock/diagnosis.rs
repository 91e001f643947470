//! Works out what each stuck thread waits for, and who has it.

use std::cmp::Reverse;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use sim_model::Source;

use crate::host::runtime::observers::Hold;
use crate::host::runtime::process::{Process, Reason, Thread};
use crate::host::runtime::state::Runtime;
use crate::record::{Stack, Word};
use crate::{LockHolder, Standstill, Waiter};

/// What a thread waits for, by a part of the name of a library's file that it is in.
const WAITS: [(&str, &str); 9] = [
    ("condvar", "waiting on a condition variable"),
    ("barrier", "waiting at a barrier"),
    ("wait_group", "waiting for a group of threads"),
    ("mpsc", "waiting on a channel"),
    ("mpmc", "waiting on a channel"),
    ("channel", "waiting on a channel"),
    ("mutex", WAITING_FOR_A_LOCK),
    ("rwlock", WAITING_FOR_A_LOCK),
    ("thread/scoped", "waiting for the threads of a scope"),
];
const WAITING_FOR_A_LOCK: &str = "waiting for a lock";

/// A thread's [`Hold`].
#[derive(Clone, Copy)]
struct Claim {
    thread: usize,
    hold: Hold,
    /// Whether it was made in the call that the thread is stuck in.
    is_current: bool,
    has_ended: bool,
}

/// The lines of the user's code that lead to a stack.
fn call_of(stack: Stack) -> Vec<Source> {
    (Process::get()
        .parts_of(stack)
        .user
        .iter()
        .map(|call| call.source))
    .collect()
}

fn kind_of_wait(stack: Stack) -> Option<&'static str> {
    let known = |file: &str| WAITS.iter().find(|it| file.contains(it.0));
    let calls = Process::get().parts_of(stack).libraries.into_iter().rev();
    (calls
        .filter_map(|call| known(call.source.short_file()))
        .next())
    .map(|it| it.1)
}

impl Runtime {
    pub(super) fn diagnose(&self) -> Standstill {
        let mut threads: Vec<Rc<Thread>> = self.process.live_threads();
        threads.sort_by_key(|thread| thread.serial);
        let claims: FxHashMap<usize, Vec<Claim>> = self.claims(&threads);
        let locks: FxHashMap<usize, Option<usize>> = (threads.iter())
            .map(|thread| (thread.serial, self.lock_awaited(thread, &claims)))
            .collect();
        let waiter = |thread: &Rc<Thread>| {
            let with_holders = |word: usize| {
                let is_in_line =
                    |claim: &Claim| claim.is_current && locks[&claim.thread] == Some(word);
                let holders: Vec<Claim> = holders(&claims[&word], thread.serial, is_in_line);
                (!holders.is_empty()).then_some((word, holders))
            };
            let is_joined = |other: &&Rc<Thread>| {
                (thread.wait.get()).is_some_and(|it| {
                    it.reason == Reason::Join && it.address == Rc::as_ptr(other).addr()
                })
            };
            let joins: Option<usize> = threads.iter().find(is_joined).map(|it| it.serial);
            self.waiter(thread, locks[&thread.serial].and_then(with_holders), joins)
        };
        Standstill::new(threads.iter().map(waiter).collect())
    }

    /// By their words, each list with the latest first.
    fn claims(&self, threads: &[Rc<Thread>]) -> FxHashMap<usize, Vec<Claim>> {
        let mut claims: FxHashMap<usize, Vec<Claim>> = FxHashMap::default();
        let mut add = |thread: usize, hold: Hold, call: Option<&Vec<Source>>| {
            claims.entry(hold.address).or_default().push(Claim {
                thread,
                hold,
                is_current: call == Some(&call_of(hold.stack)),
                has_ended: call.is_none(),
            })
        };
        for &(thread, hold) in self.observers.locks.abandoned.borrow().values() {
            add(thread, hold, None);
        }
        for thread in threads {
            let call: Vec<Source> = call_of(thread.call_stack());
            for &hold in self.observers.locks.holds(thread).taken() {
                add(thread.serial, hold, Some(&call));
            }
        }
        (claims.values_mut()).for_each(|list| list.sort_by_key(|it| Reverse(it.hold.number)));
        claims
    }

    /// The word with a claim on it that the thread is likeliest to be waiting for.
    fn lock_awaited(
        &self,
        thread: &Thread,
        claims: &FxHashMap<usize, Vec<Claim>>,
    ) -> Option<usize> {
        let stack: Stack = thread.call_stack();
        if thread.reason() == Some(Reason::Join)
            || kind_of_wait(stack).is_some_and(|it| it != WAITING_FOR_A_LOCK)
        {
            return None;
        }
        let (holds, call) = (self.observers.locks.holds(thread), call_of(stack));
        let tries = holds.tries().filter(|it| call_of(it.1) == call);
        // A thread may wait for a lock by only looking at it. It looks at much else, though.
        let is_lock = |word: &usize| claims.get(word).is_some_and(|list| list[0].hold.is_typical);
        let looks: usize = if kind_of_wait(stack).is_some() {
            usize::MAX
        } else {
            1
        };
        // A lock's own code changes other words too, in the very calls that are stuck.
        let doubt = |word: &usize| {
            let holders: Vec<Claim> = holders(&claims[word], thread.serial, |it| it.is_current);
            (holders.is_empty(), holders.iter().all(|it| it.is_current))
        };
        (tries
            .map(|it| it.0)
            .filter(|word| claims.contains_key(word)))
        .chain(holds.looks().take(looks).filter(is_lock))
        .min_by_key(doubt)
    }

    fn waiter(
        &self,
        thread: &Thread,
        lock: Option<(usize, Vec<Claim>)>,
        joins: Option<usize>,
    ) -> Waiter {
        let stack: Stack = thread.call_stack();
        let doing: &str = match thread.reason() {
            _ if lock.is_some() => WAITING_FOR_A_LOCK,
            Some(Reason::Futex) => kind_of_wait(stack).unwrap_or("waiting to be woken"),
            Some(Reason::Polling) => "polling",
            _ if self.observers.polls.is_stuck(thread) => "polling",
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
        let holder = |claim: &Claim| LockHolder {
            thread: self.process.name_of_thread(claim.thread),
            took_it_at: self.process.parts_of(claim.hold.stack).entry(),
            has_ended: claim.has_ended,
        };
        Waiter {
            thread: self.process.name_of_thread(thread.serial),
            doing: joins.map_or(doing.to_owned(), |other| format!("joining thread {other}")),
            at: self.process.parts_of(stack).entry(),
            lock: lock
                .as_ref()
                .map(|it| match self.observers.memory.word_at(it.0) {
                    Word {
                        object,
                        offset: Some(offset @ 1..),
                        ..
                    } => format!("{object}, at offset {offset}"),
                    Word { object, .. } => object.to_owned(),
                }),
            holders: lock.iter().flat_map(|it| &it.1).map(holder).collect(),
            joins,
        }
    }
}

/// Who has a lock that `waiter` wants. That is the last to change it who is not in line, and any
/// who changed it in the same way, as readers do.
fn holders(claims: &[Claim], waiter: usize, is_in_line: impl Fn(&Claim) -> bool) -> Vec<Claim> {
    let holds = |claim: &&Claim| match claim.thread == waiter {
        true => !claim.is_current || (claim.hold.was_zero && claim.hold.is_retried),
        false => !is_in_line(claim) || claim.hold.was_zero,
    };
    let mut holders: Vec<Claim> = Vec::new();
    for claim in claims.iter().filter(holds) {
        let is_shared =
            |latest: &Claim| !latest.hold.was_zero && latest.hold.added == claim.hold.added;
        if holders.last().is_none_or(is_shared) {
            holders.push(*claim);
        }
    }
    holders.sort_by_key(|claim| claim.thread);
    holders
}
