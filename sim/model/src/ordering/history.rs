//! The latest stores to one atomic.

use std::collections::VecDeque;
use std::rc::Rc;

use smallvec::SmallVec;

use super::Origin;
use super::clock::{Clock, Epoch};
use crate::time::{NANOSECOND, Time};

const STORES_KEPT: usize = 16;
/// A value cannot be seen once it has been overwritten for so long, since stores are to become visible in a
/// reasonable time. Any sleep is longer.
pub(super) const STALE_FOR: Time = 50_000 * NANOSECOND;

#[derive(Default)]
pub(super) struct Store {
    pub(super) value: u64,
    /// `None` for a value that no atomic store is known to have written.
    pub(super) made: Option<(Origin, Epoch)>,
    pub(super) time: Time,
    /// What a load that sees it can acquire.
    pub(super) released: Option<Rc<Clock>>,
    /// Each thread's first load of it.
    pub(super) loads: SmallVec<[Epoch; 2]>,
    /// The place among all `SeqCst` accesses of the first such to write or read it.
    pub(super) total_order: Option<u32>,
}

impl Store {
    /// Whether a load at `clock` can no longer see any store before this one.
    pub(super) fn is_known_to(&self, clock: &Clock) -> bool {
        let mut uses = (self.loads.iter().copied()).chain(self.made.map(|it| it.1));
        uses.any(|epoch| clock.has(epoch))
            || self.total_order.is_some_and(|it| it <= clock.total_order)
    }
}

pub(super) struct History {
    /// Its bytes in their cell.
    pub(super) mask: u8,
    /// Whether accesses of other sizes or unseen code use it too.
    pub(super) is_mixed: bool,
    /// The latest last. There is always one.
    pub(super) stores: VecDeque<Store>,
}

fn joined(one: Option<Rc<Clock>>, other: Option<Rc<Clock>>) -> Option<Rc<Clock>> {
    match (one, other) {
        (Some(mut one), Some(other)) => {
            Rc::make_mut(&mut one).join(&other);
            Some(one)
        }
        (one, other) => one.or(other),
    }
}

impl History {
    pub(super) fn new(mask: u8) -> Self {
        Self {
            mask,
            is_mixed: false,
            stores: [Store::default()].into(),
        }
    }

    fn latest(&mut self) -> &mut Store {
        self.stores.back_mut().expect("there is always one")
    }

    fn keep_only_latest(&mut self) {
        self.stores.drain(..self.stores.len() - 1);
    }

    /// If memory has another value than the latest store, something unseen has written that.
    pub(super) fn expect(&mut self, value: u64) {
        if std::mem::replace(&mut self.latest().value, value) != value {
            self.keep_only_latest();
        }
    }

    /// Takes in an atomic that overlaps it.
    pub(super) fn absorb(&mut self, mut other: Self) {
        (self.mask, self.is_mixed) = (self.mask | other.mask, true);
        self.keep_only_latest();
        let latest: &mut Store = self.latest();
        latest.released = joined(latest.released.take(), other.latest().released.take());
    }

    pub(super) fn read(
        &mut self,
        age: usize,
        epoch: Epoch,
        total_order: Option<u32>,
    ) -> &mut Store {
        let index: usize = self.stores.len() - 1 - age;
        let store: &mut Store = &mut self.stores[index];
        if store.loads.iter().all(|it| it.slot != epoch.slot) {
            store.loads.push(epoch);
        }
        store.total_order = store.total_order.or(total_order);
        store
    }

    /// A read-modify-write passes on what was released before it.
    pub(super) fn write(&mut self, mut store: Store, has_read: bool) {
        if has_read || self.is_mixed {
            store.released = joined(store.released, self.latest().released.clone());
        }
        if self.is_mixed || self.stores.len() == STORES_KEPT {
            self.stores.pop_front();
        }
        while (self.stores.get(1)).is_some_and(|next| next.time + STALE_FOR <= store.time) {
            self.stores.pop_front();
        }
        self.stores.push_back(store);
    }

    /// Acquires and releases.
    pub(super) fn synchronise(&mut self, clock: &mut Clock) {
        self.is_mixed = true;
        self.keep_only_latest();
        let released: &mut Option<Rc<Clock>> = &mut self.latest().released;
        released.iter().for_each(|released| clock.join(released));
        *released = Some(Rc::new(clock.clone()));
    }
}
