//! Each real thread's log, and the clocks that put the logs in one order.
//!
//! Every line belongs to a *stripe*, which has a latch and a Lamport clock. A thread makes its
//! access while it holds the latch, and stamps it later than both the stripe's last access and
//! its own. So the order of stamps is true to each line and to each thread.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crossbeam_utils::CachePadded;
use raw_lock::{Atomic, Native, Yield};
use sim_model::Source;
use sim_model::engine::observer::Operation;
use thread_local::ThreadLocal;

use super::entry::{Access, Entry};

/// The order is exact for lines up to this size.
const STRIPE_BYTES: usize = 128;
/// A prime, so that lines a page apart do not meet.
const STRIPE_COUNT: usize = 4093;
/// A waiter yields after this many folded accesses, in case its lock's holder has no CPU.
const REPEATS_PER_YIELD: u32 = 256;

static STRIPES: [CachePadded<Stripe>; STRIPE_COUNT] = [const {
    CachePadded::new(Stripe {
        latch: Atomic::new(0),
        clock: AtomicU64::new(0),
        writes: Atomic::new(0),
    })
}; _];

/// While a recording runs, only a log's own thread locks it.
static LOGS: ThreadLocal<CachePadded<Mutex<Log>>> = ThreadLocal::new();

/// `clock` and `writes` change only under the latch.
struct Stripe {
    latch: Atomic<u32, Native>,
    clock: AtomicU64,
    writes: Atomic<usize, Native>,
}

fn stripe(address: usize) -> &'static Stripe {
    &STRIPES[address / STRIPE_BYTES % STRIPE_COUNT]
}

/// Changes with each write to the line. A poll can watch it without taking the latch.
pub(super) fn writes_to(address: usize) -> &'static Atomic<usize, Native> {
    &stripe(address).writes
}

#[derive(Default)]
pub(super) struct Log {
    /// Its place among a recording's logs, once it has been opened.
    number: Option<usize>,
    is_open: bool,
    entries: Vec<(u64, Entry)>,
    clock: u64,
    /// The stripe's count of writes after the latest access.
    writes: usize,
    /// Entries past this many are lost.
    most: usize,
}

impl Log {
    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn is_full(&self) -> bool {
        self.entries.len() >= self.most
    }

    fn push(&mut self, entry: Entry) {
        if self.is_open && !self.is_full() {
            self.entries.push((self.clock, entry));
        }
    }

    /// Counts one more of the latest access, unless its count is full.
    fn repeat(&mut self) -> bool {
        match self.entries.last_mut() {
            Some((_, Entry::Access(Access { repeats, .. })))
                if self.is_open && *repeats < u32::MAX =>
            {
                *repeats += 1;
                if *repeats % REPEATS_PER_YIELD == 0 {
                    std::thread::yield_now();
                }
                true
            }
            _ => false,
        }
    }

    fn last_was(&self, access: Access) -> bool {
        matches!(self.entries.last(), Some(&(_, Entry::Access(last))) if access == Access { repeats: 0, ..last })
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The calling thread's log.
fn own() -> MutexGuard<'static, Log> {
    lock(LOGS.get_or_default())
}

/// Returns the logs that threads open during `run`, in the order of their numbers. None of those
/// threads may end before all have opened theirs, since a later thread would get its log.
pub(super) fn collect<T>(run: impl FnOnce() -> T) -> (T, Vec<Log>) {
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn: MutexGuard<'_, ()> = lock(&ONE_AT_A_TIME);
    let result: T = run();
    let all = LOGS.iter().map(|log| std::mem::take(&mut *lock(log)));
    let mut logs: Vec<Log> = all.filter(|log| log.number.is_some()).collect();
    logs.sort_by_key(|log| log.number);
    (result, logs)
}

/// Starts the calling thread's log. Its memory is touched now, and not during the run.
pub(super) fn open(number: usize, expected: usize, most: usize) {
    let mut entries: Vec<(u64, Entry)> = vec![(1, Entry::Acquired); expected.min(most)];
    std::hint::black_box(&mut entries).clear();
    *own() = Log {
        number: Some(number),
        is_open: true,
        entries,
        most,
        ..Log::default()
    };
}

pub(super) fn close() {
    own().is_open = false;
}

/// Logs something that is no access.
pub(super) fn note(entry: Entry) {
    own().push(entry);
}

pub(super) fn is_full() -> bool {
    own().is_full()
}

/// Folds one more read into the latest, if the line still has had that read's count of `writes`.
pub(super) fn repeat_read(writes: usize) -> bool {
    let mut log: MutexGuard<'_, Log> = own();
    log.writes == writes && log.repeat()
}

/// Makes the access and logs it.
pub(super) fn access<T>(
    operation: Operation,
    address: usize,
    source: Source,
    make: impl FnOnce() -> T,
) -> T {
    let (stripe, mut log): (&Stripe, MutexGuard<'_, Log>) = (stripe(address), own());
    // Acquire pairs with the Release below.
    while stripe.latch.swap(1, Acquire) != 0 {
        stripe
            .latch
            .spin_until::<Yield>(Relaxed, |latch| latch == 0);
    }
    let result: T = make();
    let (before, writes): (u64, usize) = (stripe.clock.load(Relaxed), stripe.writes.load(Relaxed));
    let stamp: u64 = before.max(log.clock) + 1;
    let writes_now: usize = writes.wrapping_add(usize::from(operation != Operation::Load));
    stripe.clock.store(stamp, Relaxed);
    stripe.writes.store(writes_now, Relaxed);
    // Release pairs with the Acquire above.
    stripe.latch.store(0, Release);

    let access: Access = Access {
        operation,
        address: address as u64,
        source: Some(source),
        repeats: 0,
    };
    let is_undisturbed: bool = match operation {
        Operation::Load => log.writes == writes,
        Operation::Store | Operation::Rmw => log.clock == before,
    };
    (log.clock, log.writes) = (stamp, writes_now);
    if !(is_undisturbed && log.last_was(access) && log.repeat()) {
        log.push(Entry::Access(access));
    }
    result
}

/// Every entry with its thread, in the order of the stamps.
pub(super) fn merge(logs: &[Log]) -> impl Iterator<Item = (usize, Entry)> {
    let head = |thread: usize, index: usize| {
        let entry: Option<&(u64, Entry)> = logs[thread].entries.get(index);
        entry.map(|entry| Reverse((entry.0, thread, index)))
    };
    let mut heads: BinaryHeap<Reverse<(u64, usize, usize)>> = (0..logs.len())
        .filter_map(|thread| head(thread, 0))
        .collect();
    std::iter::from_fn(move || {
        let mut first: PeekMut<'_, _> = heads.peek_mut()?;
        let Reverse((_, thread, index)) = *first;
        match head(thread, index + 1) {
            Some(next) => *first = next,
            None => drop(PeekMut::pop(first)),
        }
        Some((thread, logs[thread].entries[index].1))
    })
}
