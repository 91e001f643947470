//! Hits that need no turn, which are nearly all of a whole program's accesses.
//!
//! Each CPU has a table of lines that it may use without asking, about as many as its private
//! cache holds. A request by another CPU takes the entry away. A line that changes hands again soon
//! is *hot*, and gets none: there the order of accesses is what is being simulated.

use std::rc::Rc;

use super::observer::Operation;
use super::state::{Engine, Line, PAGE_BYTES, Rights, Shortcuts, Thread};
use crate::memory::Supply;
use crate::mesi::{Effect, Need, State};
use crate::pipeline::FirstLevel;
use crate::time::{NANOSECOND, Time};

/// Many times as long as a thread runs ahead of the others.
const HOT_FOR: Time = 20_000 * NANOSECOND;
/// A stream's lines come in aligned groups of so many.
const LINES_AHEAD: usize = 32;

impl Engine<'_> {
    /// The current CPU's table.
    pub fn shortcuts(&mut self) -> &Rc<Shortcuts> {
        let (cpu, line_bits): (usize, u32) = (self.cpu(), self.prices.line_bits);
        self.has_shortcuts = true;
        (self.per_cpu[cpu].shortcuts).get_or_insert_with(|| Rc::new(Shortcuts::new(line_bits)))
    }

    /// That of the current CPU's core.
    pub fn first_level(&mut self) -> Rc<FirstLevel> {
        let cpu: usize = self.cpu();
        let siblings = self.per_cpu[cpu].siblings.iter().copied();
        let first: usize = siblings.fold(cpu, usize::min);
        Rc::clone(self.per_cpu[first].first_level.get_or_insert_default())
    }

    /// Enters the line, if the current CPU holds it in peace.
    pub(super) fn grant_shortcut(&mut self, number: usize) {
        let cpu: usize = self.cpu();
        let (line, state): (&Line, State) =
            (&self.lines[number], self.caches.state(cpu, number as u64));
        if line.hot_until <= self.now && line.is_idle() && state != State::Invalid {
            let (key, is_quiet): (usize, bool) = (self.lines.key(number), !line.was_fought_for);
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
        // A read takes rights only from a line's one holder.
        if self.lines[number].hot_until <= self.now && (need == Need::Write || holders.len() == 1) {
            for &holder in holders {
                self.revoke_shortcut(holder, number);
            }
        }
        let line: &mut Line = &mut self.lines[number];
        if holders.iter().take(2).any(is_taken) {
            line.was_fought_for |= need == Need::Write;
            let last: Option<Time> = line.changed_hands.replace(self.now);
            if last.is_some_and(|last| last + HOT_FOR > self.now) {
                line.hot_until = self.now + HOT_FOR;
            }
        }
    }

    #[inline(always)]
    pub(super) fn revoke_shortcut(&self, cpu: usize, number: usize) {
        if let Some(table) = &self.per_cpu[cpu].shortcuts {
            table.remove(self.lines.key(number));
        }
    }

    /// Takes the line out of every cache, unless a request for it is under way.
    pub(super) fn discard(&mut self, number: usize) {
        let is_busy = |line: &Line| !line.is_idle() || line.promised_until > self.now;
        if self.lines.record(number).is_some_and(is_busy) {
            return;
        }
        while let Some(&holder) = self.caches.holders(number as u64).last() {
            self.caches.discard(holder, number as u64);
            self.revoke_shortcut(holder, number);
        }
    }

    /// Follows a miss in `cache`, which may have evicted a line.
    #[inline(always)]
    pub(super) fn forget_evicted(&mut self, cache: usize) {
        let Some((line, state)) = self.caches.take_evicted() else {
            return;
        };
        let number: usize = line as usize;
        (self.memory).evict(cache, number, state == State::Modified, self.now);
        self.revoke_shortcut(cache, number);
        let is_spent = |line: &Line| {
            line.is_idle() && !line.uncounted && line.promised_until.max(line.free_at) <= self.now
        };
        if self.lines.record(number).is_some_and(is_spent)
            && self.caches.holders(number as u64).is_empty()
        {
            self.lines.forget(number);
        }
    }

    /// Makes a plain access at once if it concerns no other CPU. Returns where its line was.
    pub(super) fn access_alone(
        &mut self,
        operation: Operation,
        address: usize,
        exposure: f32,
    ) -> Option<Supply> {
        let (cpu, number): (usize, usize) = (self.cpu(), self.line_at(address));
        let (need, bits): (Need, u32) = (operation.need(), self.prices.line_bits);
        let is_busy = |line: &Line| line.hot_until > self.now || !line.is_idle();
        if self.lines.record(number).is_some_and(is_busy) {
            return None;
        }
        let level: Supply = if self.caches.holders(number as u64).is_empty() {
            self.fetch(number, need, exposure)
        } else if self.caches.hit(cpu, number as u64, need) {
            Supply::Private
        } else if self.caches.holders(number as u64) == [cpu] {
            let level: Supply = self.supply_of_miss(cpu, number, exposure).0;
            let upgrade: Effect = self.caches.access(cpu, number as u64, need);
            self.totals.add(upgrade, false);
            level
        } else {
            return None;
        };
        self.grant_shortcut(number);
        let table: &Shortcuts = self.shortcuts();
        let has_used =
            |bytes: usize| table.allow(address.wrapping_sub(bytes), Rights::of(operation));
        if has_used(1 << bits) && has_used(PAGE_BYTES) {
            self.fetch_ahead(number, address >> bits, need);
        }
        let Thread {
            time,
            delay,
            losses,
            ..
        } = &mut self.threads[self.current];
        *delay += self.memory.wait_for_lines(cpu, *time + *delay, losses);
        Some(level)
    }

    /// A long stream gets its next lines at once, as from a prefetcher, unless another CPU has an
    /// interest in them. That spares the host most of its calls of the engine.
    fn fetch_ahead(&mut self, number: usize, key: usize, need: Need) {
        let (cpu, table): (usize, Rc<Shortcuts>) = (self.cpu(), self.shortcuts().clone());
        let lines: usize = LINES_AHEAD.min(PAGE_BYTES >> self.prices.line_bits);
        for (number, key) in (number + 1..(number + 1).next_multiple_of(lines)).zip(key + 1..) {
            let holders: &[usize] = self.caches.holders(number as u64);
            if self.lines.record(number).is_some() {
                return;
            } else if holders.is_empty() {
                self.fetch(number, need, 0.0);
            } else if holders != [cpu] || !self.caches.hit(cpu, number as u64, need) {
                return;
            }
            table.insert(key, need == Need::Write, true);
        }
    }

    /// Gets a line that no CPU holds.
    #[inline(always)]
    fn fetch(&mut self, number: usize, need: Need, exposure: f32) -> Supply {
        let (level, extra): (Supply, Time) = self.supply_of_miss(self.cpu(), number, exposure);
        self.threads[self.current].delay += extra;
        let effect: Effect = self.caches.fetch(self.cpu(), number as u64, need);
        self.totals.add(effect, false);
        self.forget_evicted(self.cpu());
        level
    }
}
