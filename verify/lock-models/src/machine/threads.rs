//! A model's threads, of which one at a time is unparked.

use std::ptr::NonNull;
use std::rc::Rc;
use std::time::Duration;

use loom::sync::atomic::AtomicU64;
use loom::thread::JoinHandle;
use raw_lock::Local;
use raw_lock::nodes::{heap, table};

use super::waiting::Watch;
use super::{Loom, Machine, Variant, is_on, is_running, machine, thread};
use crate::search::{Decision, Deviation};

/// No model comes near this unless it is stuck.
pub(super) const MOST_STEPS: usize = 1000;

/// loom counts a stack in words.
pub(super) const STACK_WORDS: usize = 0x4000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum State {
    #[default]
    Ready,
    /// Until the word at this address changes.
    Polling(usize),
    /// Until a wake of this address.
    Asleep(usize),
    /// Until a wake of this address, or until its timer fires, which it may at any moment.
    Napping(usize),
    /// In a retry loop: until a word that it read changes, or no other thread can run.
    Resting,
    Ended,
}

#[derive(Default)]
pub(super) struct Thread {
    pub(super) state: State,
    /// Each thread has its own, so that time tells it nothing about the others.
    pub(super) clock: Duration,
    pub(super) watch: Watch,
    pub(super) has_prepared_fences: bool,
    pub(super) has_slept: bool,
    pub(super) has_been_head: bool,
    started: bool,
    /// The decision that scheduled it has not been spent on an access yet.
    has_turn: bool,
    interrupt: Option<(usize, Box<dyn FnOnce()>)>,
}

#[derive(Default)]
pub(super) struct Threads {
    /// Number 0 is the main thread.
    pub(super) all: Vec<Thread>,
    pub(super) current: usize,
    locals: Vec<Rc<Local>>,
    pub(super) running: bool,
    start_in_order: bool,
}

impl Threads {
    /// Adds a thread, which looks for its nodes in `row` first.
    pub(super) fn add(&mut self, row: usize) {
        self.all.push(Thread::default());
        self.locals.push(Rc::new(Local::new(row)));
    }

    pub(super) fn current(&mut self) -> &mut Thread {
        &mut self.all[self.current]
    }

    pub(super) fn local(&self) -> NonNull<Local> {
        NonNull::from(&*self.locals[self.current])
    }

    fn runnable(&self) -> u8 {
        let mut options: u8 = 0;
        for (number, thread) in self.all.iter().enumerate().skip(1) {
            options |= u8::from(matches!(thread.state, State::Ready | State::Napping(_))) << number;
            if self.start_in_order && !thread.started {
                break;
            }
        }
        options
    }

    /// Takes resting threads in turn, so that none starves.
    fn next_resting(&self) -> Option<usize> {
        (1..=self.all.len())
            .map(|offset| (self.current + offset) % self.all.len())
            .find(|&number| self.all[number].state == State::Resting)
    }
}

impl Machine {
    fn decide(&mut self, options: u8, default: usize, incumbent: Option<usize>) -> usize {
        let position: usize = self.now.decisions.len();
        assert!(
            position < MOST_STEPS,
            "livelock: no end in {MOST_STEPS} steps"
        );
        let fits = |planned: &Deviation| {
            planned.is_preemption == incumbent.is_some()
                && options & !(1 << default) & (1 << planned.option) != 0
        };
        let is_here = |it: &&Deviation| usize::from(it.position) == position;
        let chosen: usize = match self.plan.iter().find(is_here) {
            None => default,
            Some(planned) if fits(planned) => planned.option.into(),
            // The plan came from an execution whose loads read other values.
            Some(_) => {
                self.abandon_branch();
                default
            }
        };
        self.now.decisions.push(Decision {
            options,
            chosen,
            incumbent,
            access: None,
            is_stale: false,
        });
        chosen
    }

    /// Picks the thread to run, and returns whether that is the current one.
    fn reschedule(&mut self, is_preemption: bool) -> bool {
        let threads: &mut Threads = &mut self.now.threads;
        let current: usize = threads.current;
        let mut options: u8 = threads.runnable();
        if options == 0 {
            let Some(resting) = threads.next_resting() else {
                let states = || threads.all[1..].iter().map(|thread| thread.state);
                assert!(
                    states().all(|state| state == State::Ended),
                    "deadlock: {:x?}",
                    states().collect::<Vec<State>>()
                );
                threads.current = 0;
                return false;
            };
            threads.all[resting].state = State::Ready;
            options = 1 << resting;
        }
        let default: usize = match options & (1 << current) {
            0 => options.trailing_zeros() as usize,
            _ => current,
        };
        let chosen: usize = self.decide(options, default, is_preemption.then_some(current));
        self.now.threads.current = chosen;
        let next: &mut Thread = self.now.threads.current();
        (next.started, next.has_turn) = (true, true);
        chosen == current
    }
}

/// Comes before every access. Another thread may run here, at the price of a preemption.
pub(super) fn await_turn() {
    let handler: Option<(usize, Box<dyn FnOnce()>)> = thread(|thread| {
        thread.interrupt.take_if(|(accesses, _)| {
            *accesses = accesses.wrapping_sub(1);
            *accesses == usize::MAX
        })
    });
    if let Some((_, handler)) = handler {
        handler();
    }
    if !machine(|machine| machine.now.threads.current().has_turn || machine.reschedule(true)) {
        loom::thread::park();
    }
    thread(|thread| thread.has_turn = false);
}

/// Enters `state`, and lets any thread that can run do so, at no price.
pub(super) fn give_way(state: State) {
    thread(|thread| thread.state = state);
    if !machine(|machine| machine.reschedule(false)) {
        loom::thread::park();
    }
}

/// Stands for work that takes long enough for any other thread to run.
pub fn linger() {
    if is_running() {
        give_way(State::Ready);
    }
}

/// Every one of up to 8 options, each in executions of its own. Call it before [`run`].
pub fn choose<T: Copy>(options: &[T]) -> T {
    options[machine(|machine| machine.decide(u8::MAX >> (8 - options.len()), 0, None))]
}

/// Runs `handler` on this thread, as a signal would, once it has made this many more accesses.
pub fn interrupt_after(accesses: usize, handler: impl FnOnce() + 'static) {
    thread(|thread| thread.interrupt = Some((accesses, Box::new(handler))));
}

/// Whether thread `number`, counted from 1, has said that the lock's bound on overtaking protects it.
pub fn has_been_head(number: usize) -> bool {
    machine(|machine| machine.now.threads.all[number].has_been_head)
}

/// Runs each body on a new thread, and returns when all have ended. loom allows four in all.
pub fn run(bodies: &[&dyn Fn()]) {
    schedule(bodies, false);
}

/// As [`run`], but the threads make their first accesses in the order given. That loses nothing
/// when they are alike.
pub fn run_in_order(bodies: &[&dyn Fn()]) {
    schedule(bodies, true);
}

fn schedule(bodies: &[&dyn Fn()], start_in_order: bool) {
    let first: usize = machine(|machine| machine.now.threads.all.len());
    for number in first..first + bodies.len() {
        machine(|machine| machine.now.threads.add(number - 1));
        if !is_on(Variant::OneRow) {
            // An identity and a row of its own, which would only multiply schedules.
            // SAFETY: the node is never queued.
            acting_as(number, || unsafe { table::with_node::<Loom, _>(|_| ()) });
        }
        if is_on(Variant::UsedNodes) {
            acting_as(number, cache_nodes);
        }
    }
    machine(|machine| {
        let threads = machine.now.threads.all.iter();
        machine.now.fence_slots = threads.map(|_| AtomicU64::new(0)).collect();
        machine.now.threads.running = true;
        machine.now.threads.start_in_order = start_in_order;
        machine.reschedule(false);
    });
    let mut handles: Vec<Option<JoinHandle<()>>> = bodies.iter().map(|_| None).collect();
    while let Some(index) = machine(|machine| {
        machine.now.memory.create_wanted_word();
        machine.now.threads.current.checked_sub(first)
    }) {
        match &handles[index] {
            Some(handle) => handle.thread().unpark(),
            None => handles[index] = Some(spawn(bodies[index])),
        }
        loom::thread::yield_now();
    }
    for handle in handles.into_iter().flatten() {
        handle.join().expect("a panic ends the process");
    }
    machine(|machine| {
        machine.now.threads.running = false;
        machine.now.memory.forget_words();
    });
}

fn spawn(body: &dyn Fn()) -> JoinHandle<()> {
    struct Borrowed(&'static dyn Fn());
    // SAFETY: loom's threads are coroutines on this one.
    unsafe impl Send for Borrowed {}

    // SAFETY: `schedule` joins the thread before it returns, and a panic ends the process.
    let body: Borrowed =
        Borrowed(unsafe { std::mem::transmute::<&dyn Fn(), &'static dyn Fn()>(body) });
    let run = |body: Borrowed| {
        body.0();
        thread(|thread| thread.state = State::Ended);
        machine(|machine| machine.reschedule(false));
    };
    let builder = loom::thread::Builder::new().stack_size(STACK_WORDS);
    builder.spawn(move || run(body)).expect("loom spawns")
}

fn acting_as(number: usize, action: impl FnOnce()) {
    machine(|machine| machine.now.threads.current = number);
    action();
    machine(|machine| machine.now.threads.current = 0);
}

/// A new node says "granted", as one does that has been through a queue.
fn cache_nodes() {
    for node in [heap::take::<Loom>(), heap::take::<Loom>()] {
        // SAFETY: the node was just taken.
        unsafe { heap::give(node) };
    }
}

/// Ends every thread's life, so that any memory still allocated is a leak.
pub(super) fn retire_all() {
    // With nodes to free, the main thread also frees those that were deferred.
    cache_nodes();
    for number in 0..machine(|machine| machine.now.threads.all.len()) {
        acting_as(number, Local::retire::<Loom>);
    }
}
