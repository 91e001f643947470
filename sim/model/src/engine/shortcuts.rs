//! Hits that need no turn, which are nearly all of a whole program's accesses.
//!
//! Each CPU has a table of lines that it may use without asking, about as many as its private
//! cache holds. A request by another CPU takes the entry away. A line that changes hands again soon
//! is *hot*, and gets none: there the order of accesses is what is being simulated.

use std::rc::Rc;

use super::observer::{Access, Operation};
use super::state::{Engine, Line, Shortcuts};
use crate::mesi::{Effect, Need, Service, State};
use crate::time::{NANOSECOND, Time};

/// Many times as long as a thread runs ahead of the others.
const HOT_FOR: Time = 20_000 * NANOSECOND;

impl Engine<'_> {
    /// The current CPU's table.
    pub fn shortcuts(&mut self) -> &Rc<Shortcuts> {
        let (cpu, line_bits): (usize, u32) = (self.cpu(), self.prices.line_bits);
        self.has_shortcuts = true;
        (self.seats[cpu].shortcuts).get_or_insert_with(|| Rc::new(Shortcuts::new(line_bits)))
    }

    /// Enters the line, if the current CPU holds it in peace.
    pub(super) fn grant_shortcut(&mut self, number: usize) {
        let cpu: usize = self.cpu();
        let (line, state): (&Line, State) =
            (&self.lines[number], self.caches.state(cpu, number as u64));
        if line.hot_until <= self.now && line.is_idle() && state != State::Invalid {
            let (key, is_quiet): (usize, bool) = (line.key, !line.was_fought_for);
            self.shortcuts()
                .insert(key, state == State::Modified, is_quiet);
        }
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
