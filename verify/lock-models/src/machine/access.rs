//! Loads, stores and read-modify-writes.

use std::rc::Rc;
use std::sync::atomic::Ordering::{self, Relaxed};

use loom::sync::atomic::AtomicU64;

use super::memory::{Backing, Shadow};
use super::threads::await_turn;
use super::waiting::Watch;
use super::{Caller, is_running, machine, ordering, thread};
use crate::search::Effect;

/// Reads a write that no other is known to follow, as a compare-exchange that fails does.
pub(super) fn read_newest(atomic: &AtomicU64, order: Ordering) -> u64 {
    let (Ok(write) | Err(write)) = atomic.compare_exchange(u64::MAX, u64::MAX, order, order);
    write
}

impl Shadow {
    fn value_of(&self, write: u64) -> u64 {
        self.writes.borrow()[write as usize]
    }

    fn last_write(&self) -> u64 {
        self.writes.borrow().len() as u64 - 1
    }

    /// loom lets a store land between a read-modify-write and the write that it read.
    /// So a thread that has seen the last plain store is shown the rest before it stores.
    fn keep_modifications_atomic(&self) {
        if self.last_store.get() < self.last_write() {
            // Left no choice, loom reads the oldest write that it may.
            loom::stop_exploring();
            let seen: u64 = self.atomic.load(Relaxed);
            loom::explore();
            if seen >= self.last_store.get() {
                read_newest(&self.atomic, Relaxed);
            }
        }
    }
}

/// Waits for the thread's turn, and checks that the word is alive. `None` outside `run`.
fn begin(word: &dyn Backing, caller: Caller, verb: &'static str) -> Option<Rc<Shadow>> {
    if !is_running() {
        return None;
    }
    await_turn();
    machine(|machine| machine.record(caller, verb, word.address()));
    let find = || machine(|machine| machine.now.memory.find(word.address()));
    let shadow: Rc<Shadow> = find().unwrap_or_else(|| {
        machine(|machine| machine.now.memory.want(word, machine.now.threads.current));
        loom::thread::park();
        find().expect("the main thread created it")
    });
    shadow.lifetime.with(|_| ());
    Some(shadow)
}

/// `value` is what was written, or else what was read.
fn end(word: &dyn Backing, shadow: &Shadow, effect: Effect, value: u64) {
    if effect == Effect::Write {
        shadow.writes.borrow_mut().push(value);
    }
    machine(|machine| {
        machine.touch(word.address(), effect);
        machine.last_step().value = Some(value);
        let differs: bool = value != word.get();
        if effect == Effect::Write && differs {
            word.set(value);
            machine.now.threads.saw_change(word.address());
        } else {
            let watch: &mut Watch = &mut machine.now.threads.current().watch;
            watch.saw(word.address(), differs);
        }
    });
}

/// Returns the value, and whether it is stale.
pub(super) fn load(word: &dyn Backing, order: Ordering, caller: Caller) -> (u64, bool) {
    let Some(shadow) = begin(word, caller, "load") else {
        return (word.get(), false);
    };
    let order: Ordering = ordering(caller, order, false);
    let may_be_stale: bool = !thread(|it| it.watch.has_waited) && machine(|it| it.may_read_stale());
    let write: u64 = match may_be_stale {
        true => shadow.atomic.load(order),
        false => read_newest(&shadow.atomic, order),
    };
    let is_stale: bool = may_be_stale && write != shadow.last_write();
    if is_stale {
        machine(|machine| machine.count_stale_read());
    }
    let value: u64 = shadow.value_of(write);
    end(word, &shadow, Effect::Read, value);
    (value, is_stale)
}

/// A load that has waited long enough to see the newest value.
pub(super) fn reload(word: &dyn Backing, order: Ordering, caller: Caller, effect: Effect) -> u64 {
    let verb: &str = match effect {
        Effect::Sleep => "sleep",
        _ => "load",
    };
    let shadow: Rc<Shadow> = begin(word, caller, verb).expect("deadlock: the main thread waits");
    let order: Ordering = ordering(caller, order, false);
    let value: u64 = shadow.value_of(read_newest(&shadow.atomic, order));
    end(word, &shadow, effect, value);
    value
}

pub(super) fn store(word: &dyn Backing, value: u64, order: Ordering, caller: Caller) {
    let Some(shadow) = begin(word, caller, "store") else {
        return word.set(value);
    };
    let order: Ordering = ordering(caller, order, false);
    shadow.keep_modifications_atomic();
    shadow.last_store.set(shadow.last_write() + 1);
    shadow.atomic.store(shadow.last_store.get(), order);
    end(word, &shadow, Effect::Write, value);
}

/// `apply` gives the value to write, or `None` for a compare-exchange that fails.
pub(super) fn modify(
    word: &dyn Backing,
    apply: &dyn Fn(u64) -> Option<u64>,
    (success, failure): (Ordering, Ordering),
    caller: Caller,
) -> Result<u64, u64> {
    let Some(shadow) = begin(word, caller, "modify") else {
        let old: u64 = word.get();
        return apply(old).map(|new| word.set(new)).map(|()| old).ok_or(old);
    };
    let success: Ordering = ordering(caller, success, false);
    let failure: Ordering = ordering(caller, failure, true);
    let mut write: u64 = shadow.last_write();
    // It goes round only if two writes raced, and loom has put the other one last.
    loop {
        let old: u64 = shadow.value_of(write);
        if let Some(new) = apply(old) {
            let next: u64 = shadow.last_write() + 1;
            let atomic: &AtomicU64 = &shadow.atomic;
            let Err(other) = atomic.compare_exchange(write, next, success, Relaxed) else {
                end(word, &shadow, Effect::Write, new);
                return Ok(old);
            };
            write = other;
        } else if std::mem::replace(&mut write, read_newest(&shadow.atomic, failure)) == write {
            machine(|machine| machine.last_step().verb = "failed cas");
            end(word, &shadow, Effect::Read, old);
            return Err(old);
        }
    }
}
