//! The list of models.

mod any_lock;
mod barging;
mod catalogue;
mod combining;
mod condvar;
mod controls;
mod preference;
mod queues;
mod read_bias;
mod rwlock;
mod sleeping;
mod threads;

use std::cell::Cell;
use std::time::Duration;

use asymmetric::{Adaptive, AsymmetricLock, Fixed};
use clap::ValueEnum;
use clh::ClhLock;
use lock_harness::forms::Sleeping;
use mcs::McsLock;
use qspinlock::{BargingLock, FairLock, QSpinLock};
use raw_lock::lock_api;
use raw_lock::{Atomic, MutexExt, Park, Platform, RawLock, Spin};

use crate::machine::Variant::{self, *};
use crate::machine::{Loom, Settings, choose, linger, note, run, run_in_order};
use threads::*;

type Mcs = McsLock<Spin, Loom>;
type McsPark = McsLock<Park, Loom>;
type Clh = ClhLock<Spin, Loom>;
type ClhPark = ClhLock<Park, Loom>;
type QSpin = QSpinLock<Spin, Loom>;
type QFair = FairLock<Loom>;
type Barging = BargingLock<Loom>;
type Combining = ::combining::CombiningLock<Loom>;
type Biased = AsymmetricLock<Barging, Loom, Fixed>;
/// Earns the preference with two acquisitions in a row.
type Adapting = AsymmetricLock<Barging, Loom, Adaptive<2, 1>>;

/// Notes that many models must make.
const BOTH_RESULTS: &[&str] = &["gets the lock", "gives up"];
const SHARES: &str = "sleeps beside another";

/// A small program on the locks, and how it is searched.
pub struct Model {
    subject: &'static str,
    scenario: &'static str,
    pub body: &'static (dyn Fn() + Sync),
    pub settings: Settings,
    /// Notes that it must make, and functions of the locks that it must enter.
    pub goals: Vec<&'static str>,
    /// For a control: how the failure that it must produce begins.
    pub fails_with: Option<&'static str>,
}

impl Model {
    /// The scenario is named after the function `body`.
    fn new<F: Fn() + Sync + 'static>(subject: &'static str, bound: u32, body: F) -> Self {
        let path: &str = std::any::type_name::<F>();
        let path: &str = path.split_once('<').map_or(path, |it| it.0);
        Self {
            subject,
            scenario: path.rsplit_once("::").map_or(path, |it| it.1),
            body: Box::leak(Box::new(body)),
            settings: Settings {
                bound,
                reduces: true,
                variant: None,
            },
            goals: Vec::new(),
            fails_with: None,
        }
    }

    fn on(
        variant: Variant,
        subject: &'static str,
        bound: u32,
        body: impl Fn() + Sync + 'static,
    ) -> Self {
        let mut model: Self = Self::new(subject, bound, body);
        model.settings.variant = Some(variant);
        model
    }

    fn reaching(mut self, goals: &[&'static str]) -> Self {
        self.goals.extend(goals);
        self
    }

    pub fn name(&self) -> String {
        let variant = self.settings.variant.and_then(|it| it.to_possible_value());
        let variant: String = variant.map_or_else(String::new, |it| it.get_name().to_owned() + "/");
        format!("{}/{variant}{}", self.subject, self.scenario).replace('_', "-")
    }

    /// Whether it tests the checker and not a lock.
    pub fn is_control(&self) -> bool {
        self.subject == controls::SUBJECT
    }
}

pub fn all() -> Vec<Model> {
    let families: [Vec<Model>; _] = [
        controls::models(),
        catalogue::models(),
        any_lock::models(),
        sleeping::models(),
        queues::models(),
        barging::models(),
        condvar::models(),
        preference::models(),
        rwlock::models(),
        read_bias::models(),
        combining::models(),
    ];
    families.into_iter().flatten().collect()
}
