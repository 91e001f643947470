//! Every form of every lock, and the groups that share a promise.

#![expect(missing_docs, reason = "each alias is its own description")]

use asymmetric::{Adaptive, AsymmetricLock, AsymmetricRwLock, Fixed};
use clh::ClhLock;
use combining::CombiningLock;
use mcs::McsLock;
use qspinlock::{BargingLock, FairLock, QRwLock, QSpinLock};
use raw_lock::{Backoff, Park, Spin, Yield};

use crate::reading_first::ReadingFirst;

pub type McsSpin<P> = McsLock<Spin, P>;
pub type McsBackoff<P> = McsLock<Backoff, P>;
pub type McsYield<P> = McsLock<Yield, P>;
pub type McsPark<P> = McsLock<Park, P>;

pub type ClhSpin<P> = ClhLock<Spin, P>;
pub type ClhBackoff<P> = ClhLock<Backoff, P>;
pub type ClhYield<P> = ClhLock<Yield, P>;
pub type ClhPark<P> = ClhLock<Park, P>;

pub type QspinSpin<P> = QSpinLock<Spin, P>;
pub type QspinBackoff<P> = QSpinLock<Backoff, P>;
pub type QspinYield<P> = QSpinLock<Yield, P>;
pub type QspinFair<P> = FairLock<P>;
pub type QspinBarging<P> = BargingLock<P>;

pub type Asymmetric<P> = AsymmetricLock<QspinBarging<P>, P>;
pub type AsymmetricFixed<P> = AsymmetricLock<QspinBarging<P>, P, Fixed>;
/// Its preference is earned at once, so that short tests meet it on the move.
pub type AsymmetricEager<P> = AsymmetricLock<McsPark<P>, P, Adaptive<1, 8>>;
pub type AsymmetricOnMcs<P> = AsymmetricLock<McsPark<P>, P>;
pub type AsymmetricOnClh<P> = AsymmetricLock<ClhYield<P>, P>;

pub type Combining<P> = CombiningLock<P>;

pub type RwPark<P> = QRwLock<Park, P>;
pub type RwRecursive<P> = QRwLock<Park, P, true>;
pub type RwYield<P> = QRwLock<Yield, P>;
pub type RwRecursiveYield<P> = QRwLock<Yield, P, true>;
pub type RwAsymmetric<P> = AsymmetricRwLock<P>;
/// Nearly every read is a biased one.
pub type RwEager<P> = AsymmetricRwLock<P, 1>;

pub type RwQueued<P> = ReadingFirst<RwPark<P>>;
pub type RwBiased<P> = ReadingFirst<RwEager<P>>;

/// Exists on real threads only, so it ignores the platform.
#[cfg(unix)]
pub type Signal<P> = <P as Ignored>::Signal;

pub trait Ignored {
    type Signal;
}

#[cfg(unix)]
impl<P> Ignored for P {
    type Signal = qspinlock::RawSignalMutex;
}

/// Expands to `each!(arguments.. Form)` for each form in the listed groups, or listed by name.
#[macro_export]
macro_rules! for_forms {
    ([$first:ident, $($rest:ident),+] $each:ident $arguments:tt) => {
        $crate::for_forms!([$first] $each $arguments);
        $crate::for_forms!([$($rest),+] $each $arguments);
    };
    ([all] $($call:tt)+) => { $crate::for_forms!([generic, Signal, RwQueued, RwBiased] $($call)+); };
    // Those that run on any platform.
    ([generic] $($call:tt)+) => { $crate::for_forms!([fifo, QspinBarging, asymmetric, AsymmetricEager] $($call)+); };
    // Each runs the code of one in `all`, at another pace or on another general lock. So few tests need them.
    // The guards of `Combining` are those of `QspinBarging`, so it takes one test for each call that it passes on.
    ([variants] $($call:tt)+) => {
        $crate::for_forms!([McsBackoff, McsYield, ClhBackoff, ClhYield, QspinBackoff, QspinYield, AsymmetricOnMcs, AsymmetricOnClh] $($call)+);
        $crate::for_forms!([Combining] $($call)+);
    };
    // The `Mutex` of each crate that has a `ReentrantMutex`.
    ([defaults] $($call:tt)+) => { $crate::for_forms!([McsPark, ClhPark, QspinBarging, Asymmetric] $($call)+); };
    ([fifo] $($call:tt)+) => { $crate::for_forms!([mcs, clh, QspinSpin, QspinFair] $($call)+); };
    ([mcs] $($call:tt)+) => { $crate::for_forms!([McsSpin, McsPark] $($call)+); };
    ([clh] $($call:tt)+) => { $crate::for_forms!([ClhSpin, ClhPark] $($call)+); };
    ([qspinlock] $($call:tt)+) => { $crate::for_forms!([QspinSpin, QspinFair, QspinBarging] $($call)+); };
    ([asymmetric] $($call:tt)+) => { $crate::for_forms!([Asymmetric, AsymmetricFixed] $($call)+); };
    // Those that sleep and have timeouts.
    ([timed] $($call:tt)+) => { $crate::for_forms!([timed_queue, asymmetric, AsymmetricEager] $($call)+); };
    ([timed_queue] $($call:tt)+) => { $crate::for_forms!([McsPark, ClhPark, QspinFair, QspinBarging] $($call)+); };
    // The reader-writer locks, which are no mutexes and so are not among `all`.
    ([rw] $($call:tt)+) => { $crate::for_forms!([rw_timed, RwYield, RwRecursiveYield] $($call)+); };
    ([rw_timed] $($call:tt)+) => { $crate::for_forms!([RwPark, RwRecursive, rw_asymmetric] $($call)+); };
    ([rw_asymmetric] $($call:tt)+) => { $crate::for_forms!([RwAsymmetric, RwEager] $($call)+); };
    ([Signal] $each:ident ($($argument:tt)*)) => {
        #[cfg(unix)]
        $each!($($argument)* Signal);
    };
    ([$form:ident] $each:ident ($($argument:tt)*)) => { $each!($($argument)* $form); };
}
