//! The locks that the programs run on.

use std::time::Duration;

use crate::catalogue::Program;
use crate::kit::{Api, Combined, Kit, Ours, RwKit, Std};
use crate::nsync::{self, Nsync};
use crate::stage::Figures;

/// A make of mutex, or of reader-writer lock.
pub struct Lock {
    /// A peer's two kinds of lock have one name.
    pub name: &'static str,
    /// Whether it is for the programs that have readers.
    pub has_readers: bool,
    /// Runs a program of its kind, for so long.
    pub run: fn(&Program, Duration) -> Figures,
}

/// Each program's baseline is the first that suits it.
pub const LOCKS: &[Lock] = &[
    mutex::<Std>("std"),
    mutex::<Api<parking_lot::RawCondvar>>("parking_lot"),
    mutex::<Nsync>("nsync"),
    mutex::<Ours<qspinlock::RawMutex>>("qspinlock::Mutex"),
    mutex::<Ours<qspinlock::RawFairMutex>>("qspinlock::FairMutex"),
    mutex::<Ours<mcs::RawMutex>>("mcs::Mutex"),
    mutex::<Ours<clh::RawMutex>>("clh::Mutex"),
    mutex::<Ours<asymmetric::RawMutex>>("asymmetric::Mutex"),
    mutex::<Ours<combining::RawMutex, Combined>>("combining::Mutex"),
    rw_lock::<std::sync::RwLock<u64>>("std"),
    rw_lock::<parking_lot::RwLock<u64>>("parking_lot"),
    rw_lock::<nsync::Mutex<u64>>("nsync"),
    rw_lock::<qspinlock::RwLock<u64>>("qspinlock::RwLock"),
    rw_lock::<asymmetric::RwLock<u64>>("asymmetric::RwLock"),
];

const fn mutex<K: Kit>(name: &'static str) -> Lock {
    Lock {
        name,
        has_readers: false,
        run: Program::run::<K>,
    }
}

const fn rw_lock<L: RwKit>(name: &'static str) -> Lock {
    Lock {
        name,
        has_readers: true,
        run: Program::run_rw::<L>,
    }
}

impl Lock {
    /// Whether it is another project's.
    pub fn is_peer(&self) -> bool {
        !self.name.contains("::")
    }

    /// Whether this machine has it.
    pub fn is_installed(&self) -> bool {
        self.name != "nsync" || nsync::is_installed()
    }
}
