//! A [`raw_lock::Platform`] on loom's threads, atomics and cells.
//!
//! loom's main thread sets a model up, schedules its threads and tears it down. While they run it
//! acquires nothing, so being scheduled by it orders no memory.

mod access;
mod fences;
mod memory;
mod platform;
mod threads;
mod waiting;

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};
use std::fmt::Write;
use std::panic::Location;
use std::rc::Rc;
use std::sync::atomic::Ordering;

use loom::sync::atomic::AtomicU64;
use serde::{Deserialize, Serialize};

pub use platform::Loom;
pub use threads::{choose, has_been_head, interrupt_after, linger, run, run_in_order};

use crate::search::{Decision, Effect, Plan, Search};
use crate::sites::{Mutation, key, parse_ordering};

/// A call in the locks' source.
pub type Caller = &'static Location<'static>;

/// The machine that a model runs on, and how far it is searched.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// The most preemptions and stale reads in one execution, together. A preemption is a switch
    /// away from a thread that could go on, and a stale read is a load that misses the newest write.
    pub bound: u32,
    /// Whether to skip preemptions that change nothing.
    pub reduces: bool,
    pub variant: Option<Variant>,
}

/// How a machine differs from the usual one.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Variant {
    /// The node table has one row, and threads start with no identity.
    OneRow,
    /// Threads start with used nodes, so that no fault shows merely as a race with an allocation.
    UsedNodes,
    /// All threads sleep on the same event count.
    OneEventCount,
    /// Each reading of a clock takes half of `PATIENCE`.
    SlowClock,
    /// Each thread's first untimed sleep returns for no reason.
    SpuriousWakes,
    /// The system refuses the handshake, so only prepared threads run real light fences.
    NoHandshake,
}

/// What a search has reached, if it found no failure.
#[derive(Default, Serialize, Deserialize)]
pub struct Report {
    pub executions: u64,
    /// The [`key`] of each ordering that reached the seam.
    pub sites: BTreeSet<String>,
    pub notes: BTreeSet<String>,
}

/// A line of the trace that a failure prints.
struct Step {
    thread: usize,
    caller: Caller,
    verb: &'static str,
    address: usize,
    value: Option<u64>,
}

struct Machine {
    settings: Settings,
    mutation: Option<Mutation>,
    /// What each call's ordering becomes, on success or on failure.
    orderings: HashMap<(*const Location<'static>, Ordering, bool), Ordering>,
    search: Search,
    report: Report,
    plan: Plan,
    now: Execution,
}

#[derive(Default)]
struct Execution {
    decisions: Vec<Decision>,
    trace: Vec<Step>,
    /// Another execution does the same, so nothing branches off this one.
    redundant: bool,
    stale_reads: usize,
    threads: threads::Threads,
    memory: memory::Memory,
    fence_slots: Rc<[AtomicU64]>,
}

thread_local! {
    // loom's threads are coroutines, so they all share this.
    static MACHINE: RefCell<Option<Machine>> = const { RefCell::new(None) };
}

/// `action` must not switch threads.
fn machine<T>(action: impl FnOnce(&mut Machine) -> T) -> T {
    MACHINE.with_borrow_mut(|machine| action(machine.as_mut().expect("a model is running")))
}

fn is_on(variant: Variant) -> bool {
    machine(|machine| machine.settings.variant == Some(variant))
}

/// The same as [`machine`], for the current thread.
fn thread<T>(action: impl FnOnce(&mut threads::Thread) -> T) -> T {
    machine(|machine| action(machine.now.threads.current()))
}

/// Outside `run`, the main thread has memory to itself and bypasses loom.
fn is_running() -> bool {
    machine(|machine| machine.now.threads.running)
}

/// The ordering to use for one that the locks asked for.
fn ordering(caller: Caller, asked: Ordering, on_failure: bool) -> Ordering {
    machine(|machine| {
        let known = machine.orderings.entry((caller, asked, on_failure));
        *known.or_insert_with(|| {
            let key: String = key(caller, asked);
            let is_here = |it: &&Mutation| it.key == key && it.on_failure == on_failure;
            let mutation: Option<&Mutation> = machine.mutation.as_ref().filter(is_here);
            machine.report.sites.insert(key);
            mutation.map_or(asked, |it| parse_ordering(&it.to).expect("an ordering"))
        })
    })
}

impl Machine {
    fn record(&mut self, caller: Caller, verb: &'static str, address: usize) {
        self.now.trace.push(Step {
            thread: self.now.threads.current,
            caller,
            verb,
            address,
            value: None,
        });
    }

    fn last_step(&mut self) -> &mut Step {
        self.now.trace.last_mut().expect("a step was recorded")
    }

    /// Attaches an access to the decision that allowed it.
    fn touch(&mut self, address: usize, effect: Effect) {
        if let Some(decision) = self.now.decisions.last_mut() {
            decision.access = Some((address, effect));
        }
    }

    /// Whether the plan's preemptions and the stale reads so far leave room for another.
    fn may_read_stale(&self) -> bool {
        let preemptions: usize = self.plan.iter().filter(|step| step.is_preemption).count();
        preemptions + self.now.stale_reads < self.settings.bound as usize
    }

    fn count_stale_read(&mut self) {
        self.now.stale_reads += 1;
        self.last_step().verb = "stale load";
        let decision: Option<&mut Decision> = self.now.decisions.last_mut();
        decision.expect("an access follows a decision").is_stale = true;
    }

    fn abandon_branch(&mut self) {
        self.now.redundant = true;
        loom::skip_branch();
    }
}

/// Records that something happened in some execution, for a model's list of what it must reach.
pub fn note(what: &str) {
    machine(|machine| machine.report.notes.insert(what.to_owned()));
}

/// Runs `model` in every execution within the bounds. A failure panics.
pub fn explore(
    model: &'static (dyn Fn() + Sync),
    settings: Settings,
    mutation: Option<Mutation>,
) -> Report {
    MACHINE.set(Some(Machine {
        settings,
        mutation,
        orderings: HashMap::new(),
        search: Search::new(settings.bound, settings.reduces),
        report: Report::default(),
        plan: Plan::new(),
        now: Execution::default(),
    }));
    let mut checker: loom::model::Builder = loom::model::Builder::new();
    checker.preemption_bound = Some(0);
    checker.max_branches = 16 * threads::MOST_STEPS;
    // The environment must not cut a search short.
    (checker.max_permutations, checker.max_duration) = (None, None);
    checker.checkpoint_file = None;
    while let Some(plan) = machine(|machine| machine.search.next_plan()) {
        machine(|machine| machine.plan = plan);
        checker.check(move || execute(model));
    }
    machine(|machine| std::mem::take(&mut machine.report))
}

fn execute(model: &dyn Fn()) {
    platform::reset_globals();
    // The main thread has the last row.
    machine(|machine| machine.now.threads.add(3));
    model();
    threads::retire_all();
    machine(|machine| {
        machine.now.memory.finish();
        let done: Execution = std::mem::take(&mut machine.now);
        machine.report.executions += 1;
        if !done.redundant {
            machine.search.branch_from(&machine.plan, &done.decisions);
        }
    });
}

/// The current execution's last steps, for the panic hook.
pub fn trace() -> String {
    const SHOWN: usize = 150;
    let mut text: String = String::new();
    MACHINE.with(|machine| {
        // SAFETY: the panicking thread may hold a borrow, but it never resumes: the hook exits.
        let Some(machine) = (unsafe { &*machine.as_ptr() }) else {
            return;
        };
        let steps: &[Step] = &machine.now.trace;
        for step in &steps[steps.len().saturating_sub(SHOWN)..] {
            let value: String = step.value.map_or(String::new(), |v| format!("{v:#x}"));
            let _ = writeln!(
                text,
                "  thread {}  {:<12}{:>#14x} {value:>18}  {}",
                step.thread, step.verb, step.address, step.caller
            );
        }
    });
    text
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use raw_lock::{Park, lock_api::Mutex};

    use super::*;

    type Behaviour = Vec<(usize, Caller, &'static str)>;

    thread_local! {
        static BEHAVIOURS: RefCell<HashSet<Behaviour>> = RefCell::default();
    }

    /// Keeps what each thread did, without how their steps were interleaved.
    fn contend() {
        let mutex = Mutex::<mcs::McsLock<Park, Loom>, ()>::new(());
        let lock = || drop(mutex.lock());
        let time_out = || drop(mutex.try_lock_until(Default::default()));
        run(&[&lock, &time_out, &lock]);
        let step = |it: &Step| (it.thread, it.caller, it.verb);
        let mut steps: Vec<_> = machine(|it| it.now.trace.iter().map(step).collect());
        steps.sort_by_key(|step| step.0);
        BEHAVIOURS.with_borrow_mut(|seen| seen.insert(steps));
    }

    #[test]
    fn skipping_preemptions_loses_no_behaviour() {
        let [(all, full), (some, reduced)] = [false, true].map(|reduces| {
            let settings = Settings {
                bound: 2,
                reduces,
                variant: None,
            };
            let report = explore(&contend, settings, None);
            (report.executions, BEHAVIOURS.take())
        });
        assert!(some < all && full.len() > 100, "{some} {all}");
        assert!(reduced == full, "{} of {}", reduced.len(), full.len());
    }
}
