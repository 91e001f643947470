//! Watches a simulation: has the ledger book every transfer, and notes the first steps after warm-up.

use rustc_hash::FxHashMap;
use sim_model::engine::observer::{Access, Happening, Observer};
use sim_model::ledger::{Ledger, Naming, Touch};
use sim_model::mesi::Caches;
use sim_model::time::Time;
use sim_seam::{Listener, Milestone};

use super::names::Names;
use super::story::{Action, Copies, Miss, Step, Value, Visit};

/// Enough for dozens of hand-offs among a thousand threads that all spin on one line.
const MOST_STEPS: usize = 100_000;

#[derive(Default)]
pub(super) struct Watcher {
    pub(super) ledger: Ledger<Names>,
    pub(super) steps: Vec<Step>,
    /// The step of each miss whose access is not done yet, by core and address.
    under_way: FxHashMap<(usize, usize), (Access, usize)>,
    counting: bool,
    /// The time of the last access noted.
    pub(super) until: Time,
}

impl Watcher {
    fn is_noting(&self) -> bool {
        self.counting && self.steps.len() < MOST_STEPS
    }

    fn note(&mut self, thread: usize, time: Time, action: Action) {
        self.note_for(thread, thread, time, action);
    }

    fn note_for(&mut self, thread: usize, core: usize, time: Time, action: Action) {
        if self.is_noting() {
            self.steps.push(Step {
                time,
                thread,
                action,
                combiner: (core != thread).then_some(core),
            });
        }
    }

    fn note_visit(&mut self, touch: Touch, time: Time, miss: Option<Miss>, caches: &Caches) {
        let visit: Visit = Visit {
            operation: touch.operation,
            label: self.ledger.names.label(touch.thread, touch.address),
            owner: self.ledger.names.owner_of_field(touch.address),
            source: touch.source,
            values: [None; 2],
            miss,
            copies: Copies::of(caches, touch.line),
        };
        self.until = time;
        self.note(touch.thread, time, Action::Visit(visit));
    }

    /// Host addresses differ from run to run, so none is shown.
    fn value(&self, bits: u64) -> Value {
        const LARGEST_NUMBER: u64 = if usize::BITS > 32 { 1 << 32 } else { 1 << 20 };
        match self.ledger.names.owner(bits) {
            Some(owner) => Value::Node(owner),
            None if bits < LARGEST_NUMBER => Value::Number(bits),
            None => Value::Opaque,
        }
    }
}

impl Observer for Watcher {
    fn observe(&mut self, core: usize, time: Time, happening: Happening, caches: &Caches) {
        self.ledger.observe(core, time, happening, caches);
        match happening {
            Happening::Served {
                access,
                effect,
                supplier,
                issued,
                arrives,
                ..
            } if self.is_noting() => {
                let miss: Miss = Miss {
                    service: effect.service,
                    supplier,
                    issued,
                    arrives,
                };
                let step: usize = self.steps.len();
                self.under_way
                    .insert((core, access.address), (access, step));
                self.note_visit(Touch::of(core, access), time, Some(miss), caches);
            }
            Happening::Served { .. } => {}
            Happening::Access {
                access,
                read,
                written,
            } => {
                let key: (usize, usize) = (core, access.address);
                let step: usize = match self.under_way.get(&key) {
                    Some(&(missed, step)) if missed == access => {
                        self.under_way.remove(&key);
                        step
                    }
                    _ if self.is_noting() => {
                        self.note_visit(Touch::of(core, access), time, None, caches);
                        self.steps.len() - 1
                    }
                    _ => return,
                };
                let values = [read, written].map(|bits| bits.map(|bits| self.value(bits)));
                if let Action::Visit(visit) = &mut self.steps[step].action {
                    visit.values = values;
                }
            }
            Happening::FellAsleep => self.note(core, time, Action::FellAsleep),
            Happening::Woke { sleeper } => self.note(core, time, Action::Woke(sleeper)),
            Happening::Handshake => self.note(core, time, Action::Handshake),
        }
    }
}

impl Listener for Watcher {
    fn on_milestone(&mut self, core: usize, time: Time, milestone: Milestone) {
        match milestone {
            Milestone::Event(event) => self.ledger.names.event(core, event),
            Milestone::Region(start, size, region) => self.ledger.names.region(start, size, region),
            Milestone::Counting(counting) => self.counting = counting,
            Milestone::Requesting => self.note(core, time, Action::Requesting),
            Milestone::Acquired { lock, caller } => {
                self.note_for(caller, core, time, Action::Acquired(lock))
            }
            Milestone::Releasing { lock, caller } => {
                self.note_for(caller, core, time, Action::Releasing(lock))
            }
        }
    }
}
