//! Works out which lock each stuck thread waits for, and who has it.

use std::cmp::Reverse;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use sim_model::Source;

use crate::host::runtime::observers::{Hold, Role, Use, word_of};
use crate::host::runtime::process::{Process, Reason, Thread};
use crate::host::runtime::state::Runtime;
use crate::record::Stack;

/// A thread's [`Hold`].
#[derive(Clone, Copy)]
pub(super) struct Claim {
    pub(super) thread: usize,
    pub(super) hold: Hold,
    /// Whether it was made in the call that the thread is stuck in.
    is_current: bool,
    pub(super) has_ended: bool,
}

/// By their addresses, each list with the latest first.
type Claims = FxHashMap<usize, Vec<Claim>>;

/// The lines of the user's code that lead to a stack.
fn call_of(process: &Process, stack: Stack) -> Vec<Source> {
    (process.parts_of(stack).user.iter().map(|call| call.source)).collect()
}

impl Runtime {
    /// For each of the threads, those who hold the lock that it waits for.
    pub(super) fn holders_awaited(&self, threads: &[Rc<Thread>]) -> Vec<Vec<Claim>> {
        let claims: Claims = self.claims(threads);
        let locks: FxHashMap<usize, Option<usize>> = (threads
            .iter()
            .map(|it| (it.serial, self.lock_awaited(it, &claims))))
        .collect();
        let holders_for = |thread: &Rc<Thread>| {
            let lock: usize = locks[&thread.serial]?;
            let is_in_line = |claim: &Claim| claim.is_current && locks[&claim.thread] == Some(lock);
            Some(holders(&claims[&lock], thread.serial, is_in_line))
        };
        threads
            .iter()
            .map(|it| holders_for(it).unwrap_or_default())
            .collect()
    }

    fn claims(&self, threads: &[Rc<Thread>]) -> Claims {
        let mut claims: Claims = Claims::default();
        let mut add = |thread: usize, hold: Hold, call: Option<&Vec<Source>>| {
            claims.entry(hold.address).or_default().push(Claim {
                thread,
                hold,
                is_current: call == Some(&call_of(self.process, hold.stack)),
                has_ended: call.is_none(),
            })
        };
        (self.observers.sync.abandoned.borrow().values())
            .for_each(|it| add(it.thread, it.hold, None));
        for thread in threads {
            let call: Vec<Source> = call_of(self.process, thread.call_stack());
            for hold in self.observers.sync.holds(thread) {
                add(thread.serial, hold, Some(&call));
            }
        }
        (claims.values_mut()).for_each(|list| list.sort_by_key(|it| Reverse(it.hold.number)));
        claims
    }

    /// Of the words that the thread has tried in the call that it is stuck in, the one that it is likeliest
    /// to be waiting for.
    fn lock_awaited(&self, thread: &Thread, claims: &Claims) -> Option<usize> {
        let call: Vec<Source> = call_of(self.process, thread.call_stack());
        let is_try = |it: &Use| {
            it.role != Some(Role::Unlock)
                && it.stack.is_some_and(|it| call_of(self.process, it) == call)
        };
        // A deadlock can come at a lock's first use, before any vote. So it is enough that a thread has taken
        // the word with Acquire alone, or that this one has just joined a queue on it.
        let may_be_lock = |address: &usize| {
            let is_evidence = |it: &Claim| {
                it.hold.is_typical
                    || (it.thread == thread.serial && it.is_current)
                    || self.observers.sync.words.is_lock(word_of(*address))
            };
            claims
                .get(address)
                .is_some_and(|list| list.iter().any(is_evidence))
        };
        // A lock's own code changes other words too. The lock is one that has a holder, and best one who
        // took it before the call that it is stuck in.
        let doubt = |address: &usize| {
            let holders: Vec<Claim> = holders(&claims[address], thread.serial, |it| it.is_current);
            (holders.is_empty(), holders.iter().all(|it| it.is_current))
        };
        let tried = (self.observers.sync.uses(thread).into_iter().filter(is_try))
            .flat_map(|it| [it.address, word_of(it.address)]);
        (tried.filter(may_be_lock).min_by_key(doubt))
            .filter(|_| thread.reason() != Some(Reason::Join))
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
