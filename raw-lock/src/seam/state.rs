//! The data that a platform keeps for the locks. Each part's code is in the module that it names.

use core::cell::Cell;
use core::marker::PhantomData;
use core::ptr::{self, null_mut};
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicPtr, AtomicUsize};

use crossbeam_utils::CachePadded;

use super::word::Atomic;

/// One thread's state. A platform keeps one for each thread and never looks inside.
pub struct Local {
    pub(crate) nodes: NodeCache,
    /// See `thread::lock_words`.
    pub(crate) asymmetric: [Scratch; 5],
    /// Unique among this platform's threads, or 0 until it is needed.
    pub(crate) serial: Scratch,
    /// Unique in the process, or 0 until it is needed.
    pub(crate) id: Scratch,
    /// Its identity while it runs other threads' closures. See `thread::for_others`.
    pub(crate) second_id: Scratch,
    /// Where in the node table this thread looks first.
    pub(crate) home: Scratch,
    /// Whether it has used that row before.
    pub(crate) settled: Scratch,
    /// The FIFO lock at which it last had to wake a waiter. See `waiting::convoy`.
    pub(crate) woke_at: Scratch,
    /// Its recent spins in a FIFO queue that failed or were skipped. See `waiting::spin`.
    pub(crate) spin_misses: Scratch,
    /// How often it has passed a queue. See `waiting::passing`.
    pub(crate) passes: Scratch,
    /// The tail of the last queue that it has timed.
    pub(crate) passed_tail: Scratch,
    /// When it first saw that tail.
    pub(crate) passed_at: Scratch,
    /// Set from when it takes a sleeping FIFO lock until it releases any. See `convoy::begin_turn`.
    pub(crate) holds: Scratch,
    /// The sleeper that this release wakes, or 0. See `waiting::put_off`.
    pub(crate) owed_wake: Scratch,
    /// The tail of the lock that it waits for.
    pub(crate) owed_at: Scratch,
    /// The global count, as it last saw that.
    pub(crate) forgotten_guards: Scratch,
    /// The address at which that release wakes those who stand aside, or 0.
    pub(crate) calls_back: Scratch,
    pub(crate) on_retire: Cell<Option<fn()>>,
    /// See `watch::record`.
    #[cfg(feature = "diagnostics")]
    pub(crate) record: Cell<*const ()>,
}

impl Local {
    /// State for a new thread. `index` is the row of the node table that it tries first: a
    /// processor number if there is one, or else 0.
    pub const fn new(index: usize) -> Self {
        Self {
            nodes: NodeCache {
                ready: Cell::new(NodeCache::CLOSED),
                list: Cell::new(null_mut()),
                listed: Cell::new(0),
            },
            asymmetric: [const { Scratch::new(0) }; _],
            serial: Scratch::new(0),
            id: Scratch::new(0),
            second_id: Scratch::new(0),
            home: Scratch::new(index),
            settled: Scratch::new(0),
            woke_at: Scratch::new(0),
            spin_misses: Scratch::new(0),
            passes: Scratch::new(0),
            passed_tail: Scratch::new(0),
            passed_at: Scratch::new(0),
            holds: Scratch::new(0),
            owed_wake: Scratch::new(0),
            owed_at: Scratch::new(0),
            forgotten_guards: Scratch::new(0),
            calls_back: Scratch::new(0),
            on_retire: Cell::new(None),
            #[cfg(feature = "diagnostics")]
            record: Cell::new(ptr::null()),
        }
    }
}

/// The asymmetric locks' roster of threads. A lock on the seam has no other place for it.
pub struct SharedWords<P> {
    pub first_seat: Atomic<*mut (), P>,
    pub last_name: Atomic<usize, P>,
    pub registration: Atomic<usize, P>,
}

/// See `nodes::heap`.
pub(crate) struct NodeCache {
    /// The one node of the common case, or null, or `CLOSED`. Kept apart from the list so that
    /// caching a node does not write to its line.
    pub(crate) ready: Cell<*mut ()>,
    pub(crate) list: Cell<*mut ()>,
    pub(crate) listed: Cell<usize>,
}

impl NodeCache {
    /// No one would empty the cache at thread exit, so it must not be filled.
    pub(crate) const CLOSED: *mut () = ptr::without_provenance_mut(1);
}

/// A word private to one thread. It is atomic only because a signal handler may use it too, and
/// not `Sync` because references to it are `'static` but end with the thread.
pub struct Scratch(pub(crate) AtomicUsize, PhantomData<Cell<usize>>);

impl Scratch {
    const fn new(value: usize) -> Self {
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

/// Pin counts are spread over lines so that `try_lock` on unrelated locks rarely shares one.
pub(crate) const STRIPES: usize = 8;

/// Nodes in a row: one for the thread, three for nested handlers.
pub const LEVELS: usize = 4;

/// The state that all of a platform's threads share.
///
/// Declare it as `static GLOBALS: Globals<P, [ThreadNodes<P>; N]> = Globals::new();`. Up to `N`
/// threads can wait in qspinlock queues at once; rows past 16,383 are not used.
#[repr(C)]
pub struct Globals<P, Rows: ?Sized = [ThreadNodes<P>]> {
    pub(crate) event_counts: [EventCount<P>; 256],
    pub(crate) convoys: [Convoy<P>; 512],
    pub(crate) reclaim: Reclaim<P>,
    pub(crate) asymmetric: SharedWords<P>,
    pub(crate) last_serial: Atomic<usize, P>,
    /// How many MCS and CLH locks were dropped while held. See `waiting::put_off`.
    pub(crate) forgotten_guards: Atomic<usize, P>,
    /// One more than the highest row ever leased.
    pub(crate) rows_used: Atomic<usize, P>,
    pub(crate) rows: Rows,
}

impl<P, const N: usize> Globals<P, [ThreadNodes<P>; N]> {
    /// The initial state. It is all zero bytes, so rows cost no memory until they are used.
    #[expect(
        clippy::new_without_default,
        reason = "too large to pass by value at run time"
    )]
    pub const fn new() -> Self {
        Self {
            event_counts: [const { EventCount::new() }; _],
            convoys: [const {
                Convoy {
                    members: Atomic::new(0),
                    ends: Atomic::new(0),
                }
            }; _],
            reclaim: Reclaim {
                pins: [const { CachePadded::new(Atomic::new(0)) }; _],
                deferred: Atomic::new(null_mut()),
            },
            asymmetric: SharedWords {
                first_seat: Atomic::new(null_mut()),
                last_name: Atomic::new(0),
                registration: Atomic::new(0),
            },
            last_serial: Atomic::new(0),
            forgotten_guards: Atomic::new(0),
            rows_used: Atomic::new(0),
            rows: [const { ThreadNodes([const { Node::new() }; _]) }; N],
        }
    }
}

/// See `waiting::event_count`.
#[repr(transparent)]
pub struct EventCount<P>(pub(crate) Atomic<u32, P>);

impl<P> EventCount<P> {
    #[expect(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self(Atomic::new(0))
    }
}

/// See `waiting::convoy`.
pub(crate) struct Convoy<P> {
    /// How many threads sleep in the queue of the lock that last had one here, and its tag.
    pub(crate) members: Atomic<u32, P>,
    /// What those who stand aside sleep on.
    pub(crate) ends: Atomic<u32, P>,
}

/// See `nodes::reclaim`.
pub(crate) struct Reclaim<P> {
    pub(crate) pins: [CachePadded<Atomic<usize, P>>; STRIPES],
    /// Nodes that could not be freed yet.
    pub(crate) deferred: Atomic<*mut Node<P>, P>,
}

/// One row of the node table: a thread's queue node, and three more for nested handlers.
#[repr(transparent)]
pub struct ThreadNodes<P>(pub(crate) [Node<P>; LEVELS]);

/// A waiter's place in a queue. See `nodes::links`.
#[repr(C)]
pub struct Node<P> {
    pub grant: Grant<P>,
    pub(crate) next: Atomic<*mut Self, P>,
    pub previous: Atomic<*mut Self, P>,
    /// Table nodes only: the name of the event count on which its thread sleeps.
    pub sleeper: Atomic<u16, P>,
    /// Table nodes only: see `nodes::table`.
    pub(crate) user: Atomic<usize, P>,
    pub(crate) waits_for: Atomic<usize, P>,
    /// Heap nodes only: the next on a list of spares, private to whoever has the list.
    pub(crate) spare: AtomicPtr<Self>,
    own_line: [CachePadded<()>; 0],
}

impl<P> Node<P> {
    #[expect(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self {
            grant: Grant::new(),
            next: Atomic::new(null_mut()),
            previous: Atomic::new(null_mut()),
            sleeper: Atomic::new(0),
            user: Atomic::new(0),
            waits_for: Atomic::new(0),
            spare: AtomicPtr::new(null_mut()),
            own_line: [],
        }
    }
}

/// A one-shot signal from one thread to one waiter. See `waiting::grant`.
#[repr(transparent)]
pub struct Grant<P>(pub(crate) Atomic<u32, P>);

impl<P> Grant<P> {
    /// It starts as granted.
    #[expect(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self(Atomic::new(0))
    }
}
