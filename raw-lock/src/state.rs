//! The per-thread and process-wide state that a platform keeps for the locks.

use core::cell::Cell;
use core::marker::PhantomData;
use core::num::NonZeroUsize;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;

use crate::internal::{self, Node, heap, reclaim, sleepers, table, tenancy};
use crate::{Atomic, Platform};

/// One thread's state. A platform keeps one for each thread and never looks inside.
pub struct Local {
    pub(crate) nodes: heap::Cache,
    pub(crate) tenancy: tenancy::Lease,
    /// Unique among this platform's threads, or 0 until it is needed.
    pub(crate) serial: Scratch,
    /// Unique in the process, or 0 until it is needed.
    pub(crate) id: Scratch,
    /// Where in the node table this thread looks first.
    pub(crate) home: Scratch,
    /// Whether it has used that row before.
    pub(crate) settled: Scratch,
    pub(crate) hints: internal::Hints,
}

impl Local {
    /// State for a new thread. `index` is the row of the node table that it tries first: a
    /// processor number if there is one, or else 0.
    pub const fn new(index: usize) -> Self {
        Self {
            nodes: heap::Cache::new(),
            tenancy: tenancy::Lease::new(),
            serial: Scratch::new(0),
            id: Scratch::new(0),
            home: Scratch::new(index),
            settled: Scratch::new(0),
            hints: internal::Hints::new(),
        }
    }

    /// Gives back what the calling thread keeps on platform `P`, and ends its preference in every
    /// asymmetric lock. Locks still work afterwards.
    pub fn retire<P: Platform>() {
        tenancy::end::<P>();
        heap::close::<P>();
    }
}

/// The calling thread's state.
#[inline(always)]
pub(crate) fn local<P: Platform>() -> &'static Local {
    // SAFETY: no lock call keeps the reference when it returns, and `Local` is not `Sync`.
    unsafe { P::local().as_ref() }
}

/// A word private to one thread. It is atomic only because a signal handler may use it too, and
/// not `Sync` because references to it are `'static` but end with the thread.
pub struct Scratch(AtomicUsize, PhantomData<Cell<usize>>);

impl Scratch {
    pub(crate) const fn new(value: usize) -> Self {
        Self(AtomicUsize::new(value), PhantomData)
    }

    #[inline(always)]
    pub fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    #[inline(always)]
    pub fn set(&self, value: usize) {
        self.0.store(value, Relaxed);
    }
}

/// The state that all of a platform's threads share.
///
/// Declare it as `static GLOBALS: Globals<P, [ThreadNodes<P>; N]> = Globals::new();`. Up to `N`
/// threads can wait in qspinlock queues at once; rows past 16,383 are not used.
#[repr(C)]
pub struct Globals<P, Rows: ?Sized = [ThreadNodes<P>]> {
    pub(crate) sleepers: sleepers::Buckets<P>,
    pub(crate) reclaim: reclaim::State<P>,
    last_serial: Atomic<usize, P>,
    /// One more than the highest row ever leased.
    pub(crate) rows_used: Atomic<usize, P>,
    pub(crate) rows: Rows,
}

impl<P: Platform, const N: usize> Globals<P, [ThreadNodes<P>; N]> {
    /// The initial state. It is all zero bytes, so rows cost no memory until they are used.
    #[expect(
        clippy::new_without_default,
        reason = "too large to pass by value at run time"
    )]
    pub const fn new() -> Self {
        Self {
            sleepers: sleepers::Buckets::new(),
            reclaim: reclaim::State::new(),
            last_serial: Atomic::new(0),
            rows_used: Atomic::new(0),
            rows: [const { ThreadNodes([const { Node::new() }; table::LEVELS]) }; N],
        }
    }
}

/// One row of the node table: a thread's queue node, and three more for nested handlers.
#[repr(transparent)]
pub struct ThreadNodes<P>(pub(crate) [Node<P>; table::LEVELS]);

/// Thread identities for `ReentrantMutex`. No two threads ever get the same one.
pub struct ThreadId<P>(PhantomData<fn() -> P>);

// SAFETY: each thread draws its own serial from a counter that never wraps, and the platform
// gives each serial its own identity.
unsafe impl<P: Platform> lock_api::GetThreadId for ThreadId<P> {
    const INIT: Self = Self(PhantomData);

    #[inline]
    fn nonzero_thread_id(&self) -> NonZeroUsize {
        internal::thread_id::<P>()
    }
}

/// Serials leave four bits of a word free, for those who pack flags beside one.
pub(crate) const SERIAL_BITS: u32 = usize::BITS - 4;

/// A number that no other call on this platform returns.
pub(crate) fn fresh_serial<P: Platform>() -> NonZeroUsize {
    let previous: usize = P::globals().last_serial.fetch_add(1, Relaxed);
    if previous >= (1 << SERIAL_BITS) - 1 {
        internal::abort("raw-lock: out of thread identities");
    }
    NonZeroUsize::MIN.saturating_add(previous)
}

/// This thread's number on its platform. Unlike its identity, it never costs a system call.
#[inline]
pub(crate) fn serial<P: Platform>() -> NonZeroUsize {
    NonZeroUsize::new(local::<P>().serial.get()).unwrap_or_else(assign_serial::<P>)
}

#[cold]
fn assign_serial<P: Platform>() -> NonZeroUsize {
    let fresh: NonZeroUsize = fresh_serial::<P>();
    // A signal handler may have drawn one meanwhile. That one stands.
    match local::<P>()
        .serial
        .0
        .compare_exchange(0, fresh.get(), Relaxed, Relaxed)
    {
        Ok(_) => fresh,
        Err(serial) => NonZeroUsize::new(serial).unwrap_or(fresh),
    }
}

#[cold]
pub(crate) fn assign_thread_id<P: Platform>() -> NonZeroUsize {
    let id: NonZeroUsize = P::thread_identity(serial::<P>());
    local::<P>().id.set(id.get());
    id
}
