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
use std::collections::{BTreeSet, HashSet};
use std::fmt::Write;
use std::panic::Location;
use std::sync::atomic::Ordering;

pub use platform::Loom;
pub use threads::{choose, has_been_head, interrupt_after, linger, run, run_in_order};

use crate::search::{Decision, Effect, Plan, Search};
use crate::sites::Weakening;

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
    /// The node table has one row, and threads start with no identity.
    pub one_row: bool,
    /// Threads start with used nodes, so that no fault shows merely as a race with an allocation.
    pub used_nodes: bool,
    /// All threads sleep on the same event count.
    pub one_event_count: bool,
    /// Each reading of a clock takes half of `PATIENCE`.
    pub slow_clock: bool,
    /// Each thread's first untimed sleep returns for no reason.
    pub spurious_wakes: bool,
    /// The system refuses the handshake, so only prepared threads run real light fences.
    pub no_handshake: bool,
}

impl Settings {
    pub const fn new(bound: u32) -> Self {
        Self {
            bound,
            reduces: true,
            one_row: false,
            used_nodes: false,
            one_event_count: false,
            slow_clock: false,
            spurious_wakes: false,
            no_handshake: false,
        }
    }
}

/// What a search found, if it found no failure.
#[derive(Default)]
pub struct Findings {
    pub executions: u64,
    /// Each call that reached the seam, with the orderings that it passed.
    pub calls: HashSet<(*const Location<'static>, Ordering)>,
    pub notes: BTreeSet<&'static str>,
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
    weakening: Option<Weakening>,
    search: Search,
    findings: Findings,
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
    fences: fences::Slots,
}

thread_local! {
    // loom's threads are coroutines, so they all share this.
    static MACHINE: RefCell<Option<Machine>> = const { RefCell::new(None) };
}

/// `action` must not switch threads.
fn machine<T>(action: impl FnOnce(&mut Machine) -> T) -> T {
    MACHINE.with_borrow_mut(|machine| action(machine.as_mut().expect("a model is running")))
}

impl Machine {
    /// The ordering to use for one that the locks asked for.
    fn ordering(&mut self, caller: Caller, asked: Ordering, on_failure: bool) -> Ordering {
        self.findings.calls.insert((caller, asked));
        match &self.weakening {
            Some(planted) if planted.on_failure == on_failure && planted.call.is(caller) => {
                planted.apply(asked)
            }
            _ => asked,
        }
    }

    fn record(&mut self, caller: Caller, verb: &'static str, address: usize, value: Option<u64>) {
        self.now.trace.push(Step {
            thread: self.now.threads.current_number(),
            caller,
            verb,
            address,
            value,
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
        self.now
            .decisions
            .last_mut()
            .expect("an access follows a decision")
            .is_stale = true;
    }

    fn abandon_branch(&mut self) {
        self.now.redundant = true;
        loom::skip_branch();
    }
}

/// Records that something happened in some execution, for a model's list of what it must reach.
pub fn note(what: &'static str) {
    machine(|machine| machine.findings.notes.insert(what));
}

/// Runs `model` in every execution within the bounds. A failure panics.
pub fn explore(model: fn(), settings: Settings, weakening: Option<Weakening>) -> Findings {
    MACHINE.set(Some(Machine {
        settings,
        weakening,
        search: Search::new(settings.bound, settings.reduces),
        findings: Findings::default(),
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
    machine(|machine| std::mem::take(&mut machine.findings))
}

fn execute(model: fn()) {
    platform::reset_globals();
    model();
    threads::retire_all();
    machine(|machine| {
        machine.now.memory.finish();
        let done: Execution = std::mem::take(&mut machine.now);
        machine.findings.executions += 1;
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
        run(&[
            &lock,
            &|| drop(mutex.try_lock_until(Default::default())),
            &lock,
        ]);
        let mut steps: Vec<_> = machine(|m| {
            m.now
                .trace
                .iter()
                .map(|s| (s.thread, s.caller, s.verb))
                .collect()
        });
        steps.sort_by_key(|step| step.0);
        BEHAVIOURS.with_borrow_mut(|seen| seen.insert(steps));
    }

    #[test]
    fn skipping_preemptions_loses_no_behaviour() {
        let [(all, full), (some, reduced)] = [false, true].map(|reduces| {
            let settings = Settings {
                reduces,
                ..Settings::new(2)
            };
            (
                explore(contend, settings, None).executions,
                BEHAVIOURS.take(),
            )
        });
        assert!(
            some < all && full.len() > 100,
            "{some} {all} {}",
            full.len()
        );
        assert!(reduced == full, "{} of {}", reduced.len(), full.len());
    }
}
