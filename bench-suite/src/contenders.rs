//! The one list of locks that are measured.

use std::time::Duration;

use anyhow::{Result, bail};
use bench_everyday::kit::{self, Api, Kit, Ours};
use bench_programs::peers::{
    ClhlockAllocating, ClhlockReusing, Combining, Lamlock, McsClosure, Mcslock, Sharded, Spin, Std,
    StdRw, Usync,
};
use lock_harness::baselines::{TasLock, TicketLock, TtasLock};
use lock_harness::workload::Subject;
use raw_lock::lock_api::Mutex;
use sim_cache::Workload;

use crate::cases::{Case, Sample, Setting, looping, nested, queue, waiting};

/// A lock that can be measured.
pub struct Contender {
    /// Its name on the command line. Ours are named as in `sim-cache`.
    pub name: &'static str,
    /// Whether it runs when no lock is named.
    pub by_default: bool,
    measure: fn(&Setting) -> Result<Sample>,
    measure_queue: Option<fn(&Setting) -> Result<Sample>>,
}

/// Every contender: our mutexes, their peers, the reader-writer locks, and the simulator's baselines.
pub static CONTENDERS: &[Contender] = &[
    lock::<qspinlock::Mutex<u64>>("qspinlock-steal").queue::<Ours<qspinlock::RawMutex>>(),
    lock::<qspinlock::FairMutex<u64>>("qspinlock-fair").queue::<Ours<qspinlock::RawFairMutex>>(),
    lock::<mcs::Mutex<u64>>("mcs-park").queue::<Ours<mcs::RawMutex>>(),
    lock::<clh::Mutex<u64>>("clh-park").queue::<Ours<clh::RawMutex>>(),
    lock::<asymmetric::Mutex<u64>>("asymmetric").queue::<Ours<asymmetric::RawMutex>>(),
    lock::<asymmetric::FixedMutex<u64>>("asymmetric-fixed").on_request(),
    lock::<Combining>("combining").queue::<Ours<combining::RawMutex>>(),
    lock::<qspinlock::SpinMutex<u64>>("qspinlock"),
    lock::<mcs::SpinMutex<u64>>("mcs"),
    lock::<McsClosure>("mcs-closure"),
    lock::<clh::SpinMutex<u64>>("clh"),
    lock::<Std>("std").queue::<kit::Std>(),
    lock::<parking_lot::Mutex<u64>>("parking_lot").queue::<Api<parking_lot::RawCondvar>>(),
    lock::<parking_lot::FairMutex<u64>>("parking_lot-fair"),
    lock::<Usync>("usync"),
    lock::<Spin>("spin"),
    lock::<Lamlock>("lamlock"),
    lock::<Mcslock<mcslock::relax::Spin>>("mcslock"),
    lock::<Mcslock<mcslock::relax::Yield>>("mcslock-yield"),
    lock::<ClhlockAllocating>("clhlock"),
    lock::<ClhlockReusing<clhlock::relax::Spin>>("clhlock-reused"),
    lock::<ClhlockReusing<clhlock::relax::Yield>>("clhlock-yield"),
    lock::<qspinlock::RwLock<u64>>("qspinlock-rw").on_request(),
    lock::<qspinlock::SpinRwLock<u64>>("qspinlock-rw-spin").on_request(),
    lock::<asymmetric::RwLock<u64>>("asymmetric-rw").on_request(),
    lock::<StdRw>("std-rw").on_request(),
    lock::<parking_lot::RwLock<u64>>("parking_lot-rw").on_request(),
    lock::<Sharded>("crossbeam-sharded-rw").on_request(),
    lock::<Mutex<TasLock, u64>>("tas").on_request(),
    lock::<Mutex<TtasLock, u64>>("ttas").on_request(),
    lock::<Mutex<TicketLock, u64>>("ticket").on_request(),
];

const fn lock<S: Subject + Sync>(name: &'static str) -> Contender {
    Contender {
        name,
        by_default: true,
        measure: measure::<S>,
        measure_queue: None,
    }
}

fn measure<S: Subject + Sync>(setting: &Setting) -> Result<Sample> {
    match setting.case {
        Case::Loop | Case::LoopWithWaits => looping::measure::<S>(setting),
        Case::Nested => nested::measure::<S>(setting),
        Case::BesideHog => waiting::beside_hog::<S>(setting),
        Case::Blocked => waiting::blocked::<S>(setting),
        Case::Queue => bail!("it has no condition variable"),
    }
}

impl Contender {
    const fn on_request(self) -> Self {
        Self {
            by_default: false,
            ..self
        }
    }

    const fn queue<K: Kit>(self) -> Self {
        Self {
            measure_queue: Some(queue::measure::<K>),
            ..self
        }
    }

    pub(crate) fn has_readers(&self) -> bool {
        self.name.contains("-rw")
    }

    pub(crate) fn named(name: &str) -> Result<&'static Self, String> {
        CONTENDERS
            .iter()
            .find(|contender| contender.name == name.trim())
            .ok_or_else(|| {
                let names: Vec<&str> = CONTENDERS.iter().map(|contender| contender.name).collect();
                format!("unknown lock; the locks are {}", names.join(", "))
            })
    }

    pub(crate) fn named_or_all(name: &str) -> Result<&'static [Self], String> {
        match name.trim().eq_ignore_ascii_case("all") {
            true => Ok(CONTENDERS),
            false => Self::named(name).map(std::slice::from_ref),
        }
    }

    /// # Panics
    ///
    /// If a name is not in the list.
    pub(crate) fn all_named(names: &[&str]) -> Vec<&'static Self> {
        names
            .iter()
            .map(|name| Self::named(name).expect(name))
            .collect()
    }

    pub(crate) fn measure(&self, setting: &Setting) -> Result<Sample> {
        let sample: Result<Sample> = match (setting.case, self.measure_queue) {
            (Case::Queue, Some(measure)) => measure(setting),
            _ => (self.measure)(setting),
        };
        sample.map_err(|error| error.context(self.name))
    }

    /// The time that `threads` threads take for `acquisitions` empty critical sections in all.
    pub fn time(&self, threads: usize, acquisitions: u64) -> Result<Duration> {
        let mut workload: Workload = Workload::new(threads);
        workload.acquisitions = Some(acquisitions);
        let sample: Sample = self.measure(&Setting::new(Case::Loop, workload, Duration::ZERO))?;
        Ok(sample.elapsed)
    }
}
