//! Every lock that can be measured, by its name: those of the catalogue, and their peers.

use lock_harness::catalogue::{self, Counter, Lock, LockFamily};
use lock_harness::workload::Subject;
use raw_lock::Native;

use crate::peers::{
    ClhlockAllocating, ClhlockReusing, Lamlock, McsClosure, Mcslock, OldParkingLot, Sharded, Spin,
    Std, StdRw, Usync,
};

/// Something to do with a lock that is chosen at run time.
pub trait Visitor {
    /// What it gives.
    type Output;

    /// Does it with the chosen lock.
    fn visit<S: Subject + Sync>(self) -> Self::Output;
}

struct OnRealThreads<V>(V);

impl<V: Visitor> catalogue::Visitor for OnRealThreads<V> {
    type Output = V::Output;

    fn visit<F: LockFamily>(self) -> V::Output {
        self.0.visit::<Counter<F, Native>>()
    }
}

macro_rules! peers {
    ($($name:literal => $lock:ty,)*) => {
        /// The short name of each.
        pub fn names() -> impl Iterator<Item = &'static str> {
            (Lock::ALL.iter().map(|lock| lock.name())).chain([$($name),*])
        }

        /// `None` if no lock has that name.
        pub fn visit<V: Visitor>(name: &str, visitor: V) -> Option<V::Output> {
            Some(match name {
                $($name => visitor.visit::<$lock>(),)*
                _ => name.parse::<Lock>().ok()?.visit(OnRealThreads(visitor)),
            })
        }
    };
}

peers! {
    "mcs::SpinMutex::lock_then" => McsClosure,
    "std" => Std,
    "parking_lot" => parking_lot::Mutex<u64>,
    "parking_lot-0.12" => OldParkingLot,
    "parking_lot-fair" => parking_lot::FairMutex<u64>,
    "usync" => Usync,
    "spin" => Spin,
    "lamlock" => Lamlock,
    "mcslock" => Mcslock<mcslock::relax::Spin>,
    "mcslock-yield" => Mcslock<mcslock::relax::Yield>,
    "clhlock" => ClhlockAllocating,
    "clhlock-reused" => ClhlockReusing<clhlock::relax::Spin>,
    "clhlock-yield" => ClhlockReusing<clhlock::relax::Yield>,
    "std-rw" => StdRw,
    "parking_lot-rw" => parking_lot::RwLock<u64>,
    "crossbeam-sharded-rw" => Sharded,
}
