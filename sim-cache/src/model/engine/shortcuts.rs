//! Hits that need no turn, which are nearly all of a whole program's accesses.
//!
//! Each CPU has a table of lines that it may use without asking, about as many as its private
//! cache holds. A request by another CPU takes the entry away. A line that changes hands again soon
//! is *hot*, and gets none: there the order of accesses is what is being simulated.

use std::cell::Cell;
use std::rc::Rc;

use super::observer::{Access, Operation};
use super::{Engine, NANOSECOND, Time};
use crate::model::mesi::{Effect, Need, Service, State};

const ENTRIES: usize = 8192;
/// Many times as long as a thread runs ahead of the others.
const HOT_FOR: Time = 20_000 * NANOSECOND;

/// What an entry allows, besides plain reads.
#[derive(Clone, Copy)]
pub(crate) struct Rights(usize);

impl Rights {
    pub(crate) const READ: Self = Self(1);
    pub(crate) const WRITE: Self = Self(2);
    /// No CPU has ever written the line while another held it, so no one is waiting on it.
    pub(crate) const QUIET: Self = Self(4);
    const BITS: u32 = 3;
}

pub(crate) struct Shortcuts {
    line_bits: u32,
    entries: [Cell<usize>; ENTRIES],
}

impl Shortcuts {
    #[inline(always)]
    pub(crate) fn allow(&self, address: usize, rights: Rights) -> bool {
        self.has(address >> self.line_bits, rights)
    }

    #[inline(always)]
    pub(crate) fn line_of(&self, address: usize) -> usize {
        address >> self.line_bits
    }

    pub(crate) fn line_bytes(&self) -> usize {
        1 << self.line_bits
    }

    #[inline(always)]
    fn has(&self, key: usize, rights: Rights) -> bool {
        let entry: usize = self.entries[key % ENTRIES].get();
        entry >> Rights::BITS == key && entry & rights.0 != 0
    }

    fn remove(&self, key: usize) {
        if self.has(key, Rights::READ) {
            self.entries[key % ENTRIES].set(0);
        }
    }
}

impl Engine<'_> {
    /// The current CPU's table.
    pub(crate) fn shortcuts(&mut self) -> &Rc<Shortcuts> {
        let (cpu, line_bits): (usize, u32) = (self.cpu(), self.prices.line_bits);
        self.has_shortcuts = true;
        self.seats[cpu].shortcuts.get_or_insert_with(|| {
            let entries: [Cell<usize>; ENTRIES] = [const { Cell::new(0) }; _];
            Rc::new(Shortcuts { line_bits, entries })
        })
    }

    /// Enters the line, if the current CPU holds it in peace.
    pub(super) fn grant_shortcut(&mut self, number: usize) {
        let cpu: usize = self.cpu();
        let line = &self.lines[number];
        let write: usize = match self.caches.state(cpu, number as u64) {
            _ if line.hot_until > self.now || !line.is_idle() => return,
            State::Invalid => return,
            State::Modified => Rights::WRITE.0,
            State::Exclusive | State::Shared => 0,
        };
        let quiet: usize = if line.was_fought_for {
            0
        } else {
            Rights::QUIET.0
        };
        let key: usize = line.key;
        self.shortcuts().entries[key % ENTRIES]
            .set(key << Rights::BITS | Rights::READ.0 | write | quiet);
    }

    /// `cache` is about to change what the line's other holders may do.
    #[inline]
    pub(super) fn contest(&mut self, cache: usize, number: usize, need: Need) {
        if !self.has_shortcuts {
            return;
        }
        let holders: &[usize] = self.caches.holders(number as u64);
        let is_taken = |&holder: &usize| {
            holder != cache
                && (need == Need::Write
                    || self.caches.state(holder, number as u64) == State::Modified)
        };
        let line = &mut self.lines[number];
        if line.hot_until <= self.now {
            // A read takes rights only from a line's one holder.
            let affected: &[usize] = if need == Need::Write || holders.len() == 1 {
                holders
            } else {
                &[]
            };
            let tables = affected
                .iter()
                .filter_map(|&holder| self.seats[holder].shortcuts.as_ref());
            tables.for_each(|table| table.remove(line.key));
        }
        if holders.iter().take(2).any(is_taken) {
            line.was_fought_for |= need == Need::Write;
            if line
                .changed_hands
                .replace(self.now)
                .is_some_and(|last| last + HOT_FOR > self.now)
            {
                line.hot_until = self.now + HOT_FOR;
            }
        }
    }

    /// The current core is about to poll the line, so the other threads of its CPU must ask too.
    #[inline]
    pub(super) fn revoke_shortcut(&mut self, number: usize) {
        if let Some(table) = &self.seats[self.cpu()].shortcuts {
            table.remove(self.lines[number].key);
        }
    }

    /// Follows a miss in `cache`, which may have evicted a line.
    #[inline]
    pub(super) fn forget_evicted(&mut self, cache: usize) {
        if let Some(evicted) = self.caches.take_evicted()
            && let Some(table) = &self.seats[cache].shortcuts
        {
            table.remove(self.lines[evicted as usize].key);
        }
    }

    /// Makes a plain access at once if it concerns no other CPU. Returns how much longer it takes
    /// than a hit.
    pub(super) fn access_alone(&mut self, operation: Operation, address: usize) -> Option<Time> {
        let (cpu, number): (usize, usize) = (self.cpu(), self.line_at(address));
        let need: Need = Access::need_of(operation);
        let line = &self.lines[number];
        if line.hot_until > self.now || !line.is_idle() {
            return None;
        }
        let delay: Time = if self.caches.hit(cpu, number as u64, need) {
            0
        } else if self
            .caches
            .holders(number as u64)
            .iter()
            .all(|&holder| holder == cpu)
        {
            let effect: Effect = self.caches.access(cpu, number as u64, need);
            self.totals.add(effect, false);
            self.forget_evicted(cpu);
            self.fetches += u64::from(effect.service == Service::MemoryFetch);
            let last: Option<u64> = self.lines[number].fetched.replace(self.fetches);
            match last.is_some_and(|last| self.fetches - last < self.prices.shared_lines) {
                true => self.prices.shared_cache,
                false => self.prices.memory,
            }
        } else {
            return None;
        };
        self.grant_shortcut(number);
        Some(delay)
    }
}
