//! The one list of the locks that the tools know by name.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use asymmetric::{Adaptive, AsymmetricLock, AsymmetricRwLock, Fixed};
use clh::ClhLock;
use combining::CombiningLock;
use mcs::McsLock;
use qspinlock::{BargingLock, FairLock, QRwLock, QSpinLock};
use raw_lock::lock_api::{Mutex, RawMutex};
use raw_lock::{Park, Platform, RawLock, Spin};

use crate::baselines::{TasLock, TicketLock};
use crate::forms::Forms;
use crate::workload::Subject;
use crate::writers::Writers;

/// A lock written on the platform seam, so that the tools can run it on platforms of their own.
///
/// # Safety
///
/// The lock's code keeps nothing that came from `P`, or whose type mentions it, after the run that
/// made it, and uses `P` on no thread of its own. It takes some effort, such as a `thread_local!`
/// of `dyn Any`, to break this. If a run fails, the lock's threads are abandoned without unwinding.
pub unsafe trait LockFamily {
    /// The lock on platform `P`.
    type Lock<P: Platform>: RawLock + Send + Sync + 'static;

    /// A lock that has timeouts forwards this to its `try_lock_for`, so that
    /// `Check` tries them. A guard that it returns must hold `lock`.
    fn try_lock_for<P: Platform>(
        lock: &Self::Lock<P>,
        timeout: Duration,
    ) -> Option<<Self::Lock<P> as RawMutex>::Guard> {
        let _ = timeout;
        Some(lock.lock())
    }

    /// Runs `section` for a workload's read. A reader-writer lock takes its shared side here. It
    /// must keep out every holder of a guard from `lock`.
    #[inline(always)]
    fn read<P: Platform>(lock: &Self::Lock<P>, section: impl FnOnce()) {
        let guard: <Self::Lock<P> as RawMutex>::Guard = lock.lock();
        section();
        // SAFETY: the guard is this lock's.
        unsafe { lock.unlock(guard) };
    }

    /// Runs `section` for a workload's write, as if it held a guard, but perhaps on another thread.
    #[doc(hidden)]
    #[inline(always)]
    fn write<P: Platform>(
        mutex: &Mutex<Self::Lock<P>, u64>,
        section: impl FnOnce(&mut u64) + Send,
    ) {
        section(&mut mutex.lock());
    }

    /// The acquisitions that a lock needs to reach its steady state, which a warm-up must outlast.
    #[doc(hidden)]
    const SETTLES_AFTER: u64 = 0;

    /// Whether a running thread may pass its sleeping waiters, within a bound.
    #[doc(hidden)]
    const BARGES: bool = false;

    /// Gives `Check` and the loom models the types to search, the shipped one first. With none,
    /// `Check` searches `Lock`.
    #[doc(hidden)]
    fn forms<P: Platform<Instant = Duration>>(_: &mut impl Forms) {}
}

/// A lock of family `F` on platform `P`, around a workload's counter.
pub struct Counter<F: LockFamily, P: Platform>(pub Mutex<F::Lock<P>, u64>);

impl<F: LockFamily, P: Platform> Subject for Counter<F, P> {
    type Local = ();

    fn new() -> Self {
        Self(Mutex::new(0))
    }

    fn local() {}

    #[inline(always)]
    fn with(&self, (): &mut (), section: impl FnOnce(&mut u64) + Send) {
        F::write::<P>(&self.0, section);
    }

    #[inline(always)]
    fn read(&self, (): &mut (), section: impl FnOnce(&u64)) {
        // SAFETY: `F::read` ends only its own hold, and keeps every writer out meanwhile.
        unsafe { F::read::<P>(self.0.raw(), || section(&*self.0.data_ptr())) };
    }
}

macro_rules! has_readers {
    () => {
        #[inline(always)]
        fn read<P: Platform>(lock: &Self::Lock<P>, section: impl FnOnce()) {
            lock.read(section);
        }
    };
}

macro_rules! combines {
    () => {
        #[inline(always)]
        fn write<P: Platform>(
            mutex: &Mutex<Self::Lock<P>, u64>,
            section: impl FnOnce(&mut u64) + Send,
        ) {
            CombiningLock::with(mutex, section);
        }
    };
}

macro_rules! checked {
    ($($kind:ident $(::<$lock:ty>)? ($($variant:literal)?)),*) => {
        fn forms<P: Platform<Instant = Duration>>(forms: &mut impl Forms) {
            $(forms.$kind $(::<$lock>)? ($($variant)?);)*
        }
    };
}

/// Something to do with a lock that is chosen at run time.
pub trait Visitor {
    /// What it gives.
    type Output;

    /// Does it with the chosen lock.
    fn visit<F: LockFamily>(self) -> Self::Output;
}

macro_rules! catalogue {
    ($($variant:ident $name:literal $rust_name:literal $about:literal $lock:ty $({ $($extra:tt)* })?;)*) => {
        /// A lock that the tools know by name.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        #[non_exhaustive]
        pub enum Lock {
            $(#[doc = concat!("`", $rust_name, "`: ", $about, ".")] $variant,)*
        }

        impl Lock {
            /// Every one.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// Its short name, as in JSON, CSV and traces.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// Its name in Rust, as in commands and tables.
            pub const fn rust_name(self) -> &'static str {
                match self { $(Self::$variant => $rust_name,)* }
            }

            #[cfg(feature = "cli")]
            pub(crate) const fn about(self) -> &'static str {
                match self { $(Self::$variant => $about,)* }
            }

            /// See [`LockFamily::BARGES`].
            #[doc(hidden)]
            pub const fn barges(self) -> bool {
                match self { $(Self::$variant => families::$variant::BARGES,)* }
            }

            /// Hands the lock's type to `visitor`.
            #[doc(hidden)]
            pub fn visit<V: Visitor>(self, visitor: V) -> V::Output {
                match self { $(Self::$variant => visitor.visit::<families::$variant>(),)* }
            }
        }

        mod families {
            use super::*;
            $(
                pub(super) struct $variant;
                // SAFETY: these locks keep their state in themselves and in the platform.
                unsafe impl LockFamily for $variant {
                    type Lock<P: Platform> = $lock;
                    $($($extra)*)?
                }
            )*
        }
    };
}

catalogue! {
    Tas "tas" "tas" "test-and-set" TasLock<P>;
    Ttas "ttas" "ttas" "test-and-test-and-set" TasLock<P, true>;
    Ticket "ticket" "ticket" "the ticket lock" TicketLock<P>;
    Mcs "mcs" "mcs::SpinMutex" "MCS, spinning" McsLock<Spin, P>
        { checked!(with_stack_nodes()); };
    Clh "clh" "clh::SpinMutex" "CLH, spinning" ClhLock<Spin, P>
        { checked!(spinning::<Self::Lock<P>>()); };
    Qspinlock "qspinlock" "qspinlock::SpinMutex" "qspinlock, spinning" QSpinLock<Spin, P>
        { checked!(spinning::<Self::Lock<P>>()); };
    McsPark "mcs-park" "mcs::Mutex" "MCS, sleeping" McsLock<Park, P>
        { checked!(sleeping::<Self::Lock<P>>()); };
    ClhPark "clh-park" "clh::Mutex" "CLH, sleeping" ClhLock<Park, P>
        { checked!(sleeping::<Self::Lock<P>>()); };
    QspinlockFair "qspinlock-fair" "qspinlock::FairMutex" "qspinlock, sleeping, in FIFO order" FairLock<P>
        { checked!(sleeping::<Self::Lock<P>>()); };
    QspinlockSteal "qspinlock-steal" "qspinlock::Mutex" "qspinlock, sleeping, with bounded barging"
        BargingLock<P> { const BARGES: bool = true; checked!(sleeping::<Self::Lock<P>>()); };
    Asymmetric "asymmetric" "asymmetric::Mutex" "the asymmetric lock, with a preference that adapts"
        AsymmetricLock<BargingLock<P>, P> {
            const BARGES: bool = true;
            const SETTLES_AFTER: u64 = 5_000;
            // No schedule is long enough to complete the shipped streak.
            checked!(
                asymmetric::<Self::Lock<P>>(""),
                asymmetric::<AsymmetricLock<BargingLock<P>, P, Adaptive<1, 1>>>(" with Adaptive<1, 1>"),
                asymmetric::<AsymmetricLock<BargingLock<P>, P, Adaptive<2, 1>>>(" with Adaptive<2, 1>"),
                asymmetric::<AsymmetricLock<McsLock<Park, P>, P, Adaptive<2, 2>>>(
                    " with Adaptive<2, 2> on mcs::Mutex"
                )
            );
        };
    AsymmetricFixed "asymmetric-fixed" "asymmetric::FixedMutex" "the asymmetric lock, with a fixed preference"
        AsymmetricLock<BargingLock<P>, P, Fixed> { checked!(asymmetric::<Self::Lock<P>>("")); };
    QspinlockRw "qspinlock-rw" "qspinlock::RwLock" "the queued reader-writer lock, sleeping"
        Writers<QRwLock<Park, P>> {
            has_readers!();
            const BARGES: bool = true;
            checked!(
                sleeping_rw::<QRwLock<Park, P>>(""),
                sleeping_rw::<QRwLock<Park, P, true>>(", recursive")
            );
        };
    QspinlockRwSpin "qspinlock-rw-spin" "qspinlock::SpinRwLock" "the queued reader-writer lock, spinning"
        Writers<QRwLock<Spin, P>> { has_readers!(); checked!(spinning_rw::<QRwLock<Spin, P>>()); };
    AsymmetricRw "asymmetric-rw" "asymmetric::RwLock" "the asymmetric reader-writer lock"
        Writers<AsymmetricRwLock<P>> {
            has_readers!();
            const BARGES: bool = true;
            const SETTLES_AFTER: u64 = 50_000;
            checked!(
                sleeping_rw::<AsymmetricRwLock<P>>(""),
                sleeping_rw::<AsymmetricRwLock<P, 1>>(" with a streak of 1"),
                sleeping_rw::<AsymmetricRwLock<P, 2>>(" with a streak of 2")
            );
        };
    Combining "combining" "combining::Mutex" "the combining mutex, whose holder runs the waiters' sections"
        CombiningLock<P> { combines!(); const BARGES: bool = true; checked!(combining()); };
}

/// What a table calls the lock that has this short name. It may be one that is not in the catalogue.
pub fn rust_name(name: &str) -> &str {
    name.parse().map_or(name, |lock: Lock| lock.rust_name())
}

/// A name that is not in the catalogue.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("there is no lock '{0}'; the locks are {names}", names = names())]
pub struct UnknownLock(String);

fn names() -> String {
    let names: Vec<&str> = Lock::ALL.iter().map(|lock| lock.rust_name()).collect();
    names.join(", ")
}

impl FromStr for Lock {
    type Err = UnknownLock;

    fn from_str(name: &str) -> Result<Self, UnknownLock> {
        let is_named = |lock: &Self| {
            [lock.rust_name(), lock.name()]
                .iter()
                .any(|it| it.eq_ignore_ascii_case(name.trim()))
        };
        let lock: Option<Self> = Self::ALL.iter().copied().find(is_named);
        lock.ok_or_else(|| UnknownLock(name.to_owned()))
    }
}

/// Its name in Rust.
impl fmt::Display for Lock {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.rust_name())
    }
}
