//! Who waits for which lock at one moment, and who holds it.

use core::ptr;
use std::collections::BTreeMap;
use std::time::Instant;
use std::vec::Vec;

use super::access::Access;
use super::record::{Entry, Record};

/// A thread, with what it wants or holds.
#[derive(Clone, Copy)]
pub(super) struct Party {
    pub(super) record: &'static Record,
    pub(super) entry: Entry,
}

impl Party {
    /// It tells threads apart within a sample.
    pub(super) fn key(&self) -> usize {
        ptr::from_ref(self.record).addr()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Wait {
    pub(super) waiter: Party,
    number: usize,
    /// The first sample that it was in.
    pub(super) since: Instant,
    /// How many it has been in since its access last changed.
    pub(super) samples: u32,
    pub(super) is_reported_as_stall: bool,
    pub(super) is_reported_as_deadlock: bool,
}

#[derive(Default)]
pub(super) struct Sample {
    /// By their waiters' keys.
    pub(super) waits: BTreeMap<usize, Wait>,
    /// By the addresses of the locks that are awaited.
    holders: BTreeMap<usize, Vec<Party>>,
}

impl Sample {
    pub(super) fn next(&self, now: Instant) -> Self {
        let wait = |record: &'static Record| {
            let (number, entry): (usize, Entry) = record.wait()?;
            let waiter: Party = Party { record, entry };
            let earlier: Option<&Wait> = self
                .waits
                .get(&waiter.key())
                .filter(|it| it.number == number);
            let mut wait: Wait = earlier.copied().unwrap_or(Wait {
                waiter,
                number,
                since: now,
                samples: 0,
                is_reported_as_stall: false,
                is_reported_as_deadlock: false,
            });
            if wait.waiter.entry.access != entry.access {
                (wait.waiter, wait.samples) = (waiter, 0);
            }
            wait.samples = wait.samples.saturating_add(1);
            Some((waiter.key(), wait))
        };
        let mut waits: BTreeMap<usize, Wait> = Record::all().filter_map(wait).collect();
        let mut holders: BTreeMap<usize, Vec<Party>> = waits
            .values()
            .map(|it| (it.waiter.entry.lock, Vec::new()))
            .collect();
        for record in Record::all().take_while(|_| !waits.is_empty()) {
            for entry in record.holds() {
                holders
                    .entry(entry.lock)
                    .and_modify(|list| list.push(Party { record, entry }));
            }
        }
        waits.retain(|_, wait| wait.waiter.record.is_still_in(wait.number));
        for list in holders.values_mut().filter(|list| are_at_odds(list)) {
            list.retain(|holder| holder.record.has_thread());
        }
        Self { waits, holders }
    }

    /// Those who have the lock that `waiter` wants, whether or not they leave room for it.
    pub(super) fn holders(&self, waiter: Party) -> impl Iterator<Item = Party> + Clone {
        let is_being_upgraded = move |it: &Party| {
            it.key() == waiter.key()
                && waiter.entry.access.is_upgrade()
                && it.entry.access.kind() == Access::UPGRADABLE
        };
        (self.holders[&waiter.entry.lock].iter().copied()).filter(move |it| !is_being_upgraded(it))
    }

    /// Whether all who seem to hold that lock really do.
    pub(super) fn is_sure_of(&self, lock: usize) -> bool {
        !are_at_odds(&self.holders[&lock])
    }
}

/// A hold outlasts its lock if its guard is forgotten, and another lock may stand there by now.
fn are_at_odds(holders: &[Party]) -> bool {
    holders.len() > 1 && holders.iter().any(|it| it.entry.access.is_exclusive())
}
