//! Gives each mutex of the catalogue the models that its kind must pass.

use asymmetric::PreferenceExt;
use lock_harness::catalogue::{Lock, LockFamily, Visitor};
use lock_harness::forms::{Forms, Upgradable};

use super::*;

pub(super) fn models() -> Vec<Model> {
    let suites = Lock::ALL.iter().map(|lock| lock.visit(Suites(Vec::new())));
    suites.flatten().collect()
}

struct Suites(Vec<Model>);

impl Visitor for Suites {
    type Output = Vec<Model>;

    fn visit<F: LockFamily>(mut self) -> Vec<Model> {
        F::forms::<Loom>(&mut self);
        self.0
    }
}

impl Forms for Suites {
    fn spinning<R: RawLock + Sync + 'static>(&mut self) {
        self.0.extend(any_lock::suite::<R>());
    }

    fn with_stack_nodes(&mut self) {
        self.spinning::<Mcs>();
    }

    fn sleeping<R: Sleeping>(&mut self) {
        self.0.extend(any_lock::suite::<R>());
        self.0.extend(sleeping::suite::<R>());
        self.0.extend(condvar::suite::<R>());
    }

    // The other kinds have files of their own, with parameters small enough to enumerate.
    fn asymmetric<R: Sleeping + PreferenceExt>(&mut self, _: &'static str) {}

    fn combining(&mut self) {}

    fn spinning_rw<R: Upgradable>(&mut self) {}

    fn sleeping_rw<R>(&mut self, _: &'static str) {}
}
