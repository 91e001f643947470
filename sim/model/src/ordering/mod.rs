//! Rust's memory model, for one run in which threads take turns: which accesses race, and which older
//! values an atomic load may see. It follows Lidbury and Donaldson (POPL 2017), by C++20's rules.
//!
//! It allows nothing that the model forbids. It leaves out some things that the model allows:
//!
//! - A load sees no store that is made after it, and stores to a word are ordered as they are made.
//! - A compare-and-swap sees the latest value, even if it fails.
//! - `SeqCst` accesses are ordered as they are made, and such fences synchronise with each other.
//! - A `SeqCst` read-modify-write and a compiler fence make a fence, as they do on x86.
//! - A word that atomics of several sizes use has only its latest value, and passes on every release.

mod access;
mod clock;
mod history;
mod shadow;
#[cfg(test)]
mod tests;
mod threads;

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Release, SeqCst};

pub use access::{Atomic, Origin};
use clock::{Clock, Epoch};
use history::{History, STALE_FOR, Store};
pub use shadow::Kind;
use shadow::{Cell, Record, Shadow, cells_of};
use threads::{Thread, Threads};

const WEAK_LINKS_KEPT: usize = 256;

/// An earlier access that nothing orders before the current one.
#[derive(Clone, Copy, Debug)]
pub struct Race {
    pub address: usize,
    pub kind: Kind,
    pub origin: Origin,
    epoch: Epoch,
}

/// A load that has seen a store, and that their orderings have not synchronised with it.
#[derive(Clone, Copy)]
pub struct WeakLink {
    pub store: Origin,
    pub load: Origin,
    pub lacks_release: bool,
    pub lacks_acquire: bool,
    epochs: [Epoch; 2],
}

/// A load that sees an older store than the latest.
#[derive(Clone, Copy)]
pub struct StaleRead {
    pub value: u64,
    /// `None` for the word's first value.
    pub store: Option<Origin>,
    /// The store after that, and its value.
    pub missed: Origin,
    pub missed_value: u64,
}

fn acquires(ordering: Ordering) -> bool {
    matches!(ordering, Acquire | AcqRel | SeqCst)
}

fn releases(ordering: Ordering) -> bool {
    matches!(ordering, Release | AcqRel | SeqCst)
}

/// What threads can synchronise by, outside memory.
#[derive(Default)]
pub struct Channel(Clock);

/// Threads go by their serials, and the first exists from the start.
#[derive(Default)]
pub struct Checker {
    threads: Threads,
    shadow: Shadow,
    /// What has happened before any `SeqCst` fence.
    fences: Clock,
    /// What the threads that have ended did.
    ended: Clock,
    /// Counts the `SeqCst` accesses.
    total_order: u32,
    weak_links: VecDeque<WeakLink>,
}

impl Checker {
    pub fn spawn(&mut self, parent: u32, child: u32) {
        self.threads.spawn(parent, child);
    }

    pub fn exit(&mut self, thread: u32) {
        self.ended.join(&self.threads.get(thread).clock);
        self.threads.exit(thread);
    }

    pub fn join(&mut self, thread: u32, other: u32) {
        let last: Clock = std::mem::take(&mut self.threads.get(other).clock);
        self.threads.get(thread).clock.join(&last);
    }

    pub fn release(&mut self, thread: u32, channel: &mut Channel) {
        let thread: &mut Thread = self.threads.get(thread);
        channel.0.join(&thread.clock);
        thread.tick();
    }

    pub fn acquire(&mut self, thread: u32, channel: &Channel) {
        self.threads.get(thread).clock.join(&channel.0);
    }

    pub fn fence(&mut self, thread: u32, ordering: Ordering) {
        let thread: &mut Thread = self.threads.get(thread);
        if acquires(ordering) {
            thread.clock.join(&std::mem::take(&mut thread.unacquired));
        }
        if ordering == SeqCst {
            thread.clock.join(&self.fences);
            thread.clock.total_order = self.total_order;
            self.fences = thread.clock.clone();
        }
        if releases(ordering) {
            thread.fenced = Some(Rc::new(thread.clock.clone()));
            thread.tick();
        }
    }

    /// crossbeam-epoch pins a thread by this pair on x86.
    pub fn compiler_fence(&mut self, thread: u32) {
        if self.threads.get(thread).has_just_exchanged {
            self.fence(thread, SeqCst);
        }
    }

    /// `membarrier`: a fence in every thread, between two of the caller's.
    pub fn fence_every_thread(&mut self, caller: u32) {
        self.threads.get(caller).clock.join(&self.ended);
        for thread in [vec![caller], self.threads.live(), vec![caller]].concat() {
            self.fence(thread, SeqCst);
        }
    }

    /// The memory is given up, so its next use follows none before.
    pub fn forget(&mut self, addresses: Range<usize>) {
        self.shadow.forget(addresses);
    }

    /// An access that is not atomic. `stack` is asked for only if it has to be kept.
    #[inline]
    pub fn access(
        &mut self,
        thread: u32,
        addresses: Range<usize>,
        kind: Kind,
        stack: impl Fn() -> u32,
    ) -> Option<Race> {
        let state: &Thread = self.threads.get(thread);
        let mut first: Option<(usize, Record)> = None;
        for (address, mask) in cells_of(addresses) {
            let cell: &mut Cell = self.shadow.cell(address);
            let other: Option<Record> =
                cell.access(state.epoch(), &state.clock, mask, kind, &stack);
            first = first.or(other.map(|other| (address, other)));
            if kind == Kind::Write {
                cell.atomics.retain(|history| history.mask & mask == 0);
            }
        }
        first.map(|(address, other)| self.race(address, other))
    }

    /// A `free` races as a write does.
    pub fn free(&mut self, thread: u32, addresses: Range<usize>) -> Option<Race> {
        let clock: &Clock = &self.threads.get(thread).clock;
        let found: Option<(usize, Record)> = self.shadow.find_unordered(addresses.clone(), clock);
        self.forget(addresses);
        found.map(|(address, other)| self.race(address, other))
    }

    fn race(&self, cell: usize, other: Record) -> Race {
        Race {
            address: cell + other.mask.trailing_zeros() as usize,
            kind: other.kind,
            origin: Origin {
                thread: self.threads.owner_of(other.epoch),
                stack: other.stack,
            },
            epoch: other.epoch,
        }
    }

    /// How many stores before the latest this load could see in its place.
    pub fn stale_stores(&mut self, thread: u32, load: &Atomic) -> usize {
        let clock: &Clock = &self.threads.get(thread).clock;
        let history: &History = self.shadow.history(load);
        let is_known = |store: &Store| {
            store.is_known_to(clock)
                || (load.ordering == SeqCst
                    && (store.total_order.is_some() || store.is_known_to(&self.fences)))
        };
        let newer = history.stores.iter().skip(1).rev();
        (newer.take_while(|store| !is_known(store) && store.time + STALE_FOR > load.time)).count()
    }

    /// `age` is from 1 to [`stale_stores`](Self::stale_stores).
    pub fn stale_read(&mut self, load: &Atomic, age: usize) -> StaleRead {
        let stores: &VecDeque<Store> = &self.shadow.history(load).stores;
        let [seen, missed]: [&Store; 2] = [1, 0].map(|it| &stores[stores.len() - age - it]);
        StaleRead {
            value: seen.value,
            store: seen.made.map(|it| it.0),
            missed: missed.made.map(|it| it.0).unwrap_or_default(),
            missed_value: missed.value,
        }
    }

    pub fn atomic(&mut self, origin: Origin, atomic: &Atomic) -> Option<Race> {
        let order: Option<u32> = (atomic.ordering == SeqCst).then(|| {
            self.total_order += 1;
            self.total_order
        });
        let thread: &mut Thread = self.threads.get(origin.thread);
        let (epoch, history): (Epoch, &mut History) = (thread.epoch(), self.shadow.history(atomic));
        thread.has_just_exchanged = atomic.is_sequential_exchange();
        if let Some(age) = atomic.age {
            let store: &mut Store = history.read(age, epoch, order);
            match (&store.released, acquires(atomic.ordering)) {
                (Some(released), true) => thread.clock.join(released),
                (Some(released), false) => thread.unacquired.join(released),
                (None, _) => {}
            }
            if let Some((maker, made)) = store.made.filter(|it| !thread.clock.has(it.1)) {
                let link: WeakLink = WeakLink {
                    store: maker,
                    load: origin,
                    lacks_release: store.released.as_ref().is_none_or(|it| !it.has(made)),
                    lacks_acquire: !acquires(atomic.ordering),
                    epochs: [made, epoch],
                };
                note_link(&mut self.weak_links, link);
            }
        }
        if let Some(value) = atomic.written {
            let released: Option<Rc<Clock>> = match releases(atomic.ordering) {
                true => Some(Rc::new(thread.clock.clone())),
                false => thread.fenced.clone(),
            };
            let store: Store = Store {
                value,
                made: Some((origin, epoch)),
                time: atomic.time,
                released,
                total_order: order,
                ..Store::default()
            };
            history.write(store, atomic.age.is_some());
        }
        let kind: Kind = atomic
            .written
            .map_or(Kind::AtomicRead, |_| Kind::AtomicWrite);
        let (address, mask): (usize, u8) =
            cells_of(atomic.address..atomic.address + atomic.bytes).next()?;
        let cell: &mut Cell = self.shadow.cell(address);
        let other: Option<Record> = cell.access(epoch, &thread.clock, mask, kind, || origin.stack);
        if atomic.written.is_some() {
            thread.tick();
        }
        other.map(|other| self.race(address, other))
    }

    /// Code that is not seen updates the word at `address`, and may order anything by that.
    pub fn synchronise(&mut self, thread: u32, address: usize) {
        let thread: &mut Thread = self.threads.get(thread);
        // The word's size is not known.
        let history: &mut History = self.shadow.history_at(address..address + 1);
        history.synchronise(&mut thread.clock);
        thread.tick();
    }

    /// Those by which the race's earlier access would have come before what `thread` does now, had their
    /// orderings been stronger. The latest is first.
    pub fn weak_links(&mut self, thread: u32, race: &Race) -> Vec<WeakLink> {
        let clock: &Clock = &self.threads.get(thread).clock;
        let connects = |link: &WeakLink| {
            let [made, seen]: [Epoch; 2] = link.epochs;
            made.slot == race.epoch.slot && made.time >= race.epoch.time && clock.has(seen)
        };
        let links = self.weak_links.iter().rev().copied();
        links.filter(connects).collect()
    }
}

/// A spin takes one place.
fn note_link(links: &mut VecDeque<WeakLink>, link: WeakLink) {
    links.pop_back_if(|last| (last.store, last.load) == (link.store, link.load));
    if links.len() == WEAK_LINKS_KEPT {
        links.pop_front();
    }
    links.push_back(link);
}
