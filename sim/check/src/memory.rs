//! Total store order, and which memory is alive.
//!
//! A word's visible value is kept here. Host memory is touched only during an access, since a
//! buffered store may outlive its word.

use std::ops::Range;
use std::panic::Location;
use std::sync::atomic::Ordering::Relaxed;

use raw_lock::{Hardware, Word};

use super::report::Fault;
use super::state::{State, Store, Wait, Words, World, members};

impl World {
    /// The number of the word that the current thread is about to use, unless it is dead.
    #[inline]
    pub(super) fn locate<T: Word>(
        &mut self,
        cell: &Hardware<T>,
        location: &'static Location<'static>,
    ) -> Option<usize> {
        let address: usize = cell.address();
        self.thread().location = Some(location);
        if let Some(&word) = self.words.live.get(&address) {
            let state: &mut State = &mut self.words.states[word];
            if state.size == size_of::<T>() && state.host == cell.load(Relaxed).to_bits() {
                if state.buffered == 0 && state.host != state.visible {
                    state.host = state.visible;
                    cell.store(T::from_bits(state.visible), Relaxed);
                }
                return Some(word);
            }
        }
        if !self.is_alive(address) {
            return None;
        }
        let (word, value): (usize, u64) = (self.words.states.len(), cell.load(Relaxed).to_bits());
        self.words.live.insert(address, word);
        self.words.states.push(State {
            address,
            size: size_of::<T>(),
            is_pointer: std::any::type_name::<T>().starts_with('*'),
            first_use: location,
            is_used: false,
            visible: value,
            host: value,
            buffered: 0,
        });
        Some(word)
    }

    fn is_alive(&mut self, address: usize) -> bool {
        let thread: usize = self.current;
        let Words { freed, gone, .. } = &mut self.words;
        gone.retain(|(range, owner)| *owner != thread || !range.contains(&address));
        let mut dead = freed.iter().chain(gone.iter().map(|(range, _)| range));
        if dead.any(|range| range.contains(&address)) {
            self.note("uses $w, which is gone", address, &[]);
            let cause: String = format!("thread {thread} used memory that was gone");
            self.fail(Fault::UseAfterFree, cause);
            return false;
        }
        true
    }

    /// The current thread's own latest store, or else what all can see. Also says whether
    /// another thread has a store to the word in its buffer.
    #[inline]
    pub(super) fn read(&mut self, word: usize) -> (u64, bool) {
        let state: &State = &self.words.states[word];
        let (mut value, mut stale): (u64, bool) = (state.visible, false);
        if state.buffered == 0 {
            return (value, stale);
        }
        for thread in members(self.buffering) {
            let mut stores = self.threads[thread].buffer.iter();
            match stores.rfind(|store| store.word == word) {
                Some(store) if thread == self.current => value = store.value,
                Some(_) => stale = true,
                None => {}
            }
        }
        self.coverage.stale_reads += u64::from(stale);
        (value, stale)
    }

    /// A write that is not `buffered` needs an empty buffer.
    #[inline]
    pub(super) fn write<T: Word>(
        &mut self,
        cell: &Hardware<T>,
        word: usize,
        new: T,
        buffered: bool,
    ) {
        let value: u64 = new.to_bits();
        cell.store(new, Relaxed);
        self.words.states[word].host = value;
        if buffered {
            self.words.states[word].buffered += 1;
            self.thread().buffer.push_back(Store { word, value });
            self.buffering |= 1 << self.current;
        } else {
            self.commit(Store { word, value });
        }
    }

    fn commit(&mut self, Store { word, value }: Store) {
        let state: &mut State = &mut self.words.states[word];
        state.visible = value;
        let changed: usize = state.address;
        self.rouse(|wait| {
            matches!(wait, Wait::Poll { address, seen, .. } if address == changed && seen != value)
        });
    }

    /// Unblocks the threads in a `wanted` wait.
    pub(super) fn rouse(&mut self, wanted: impl Fn(Wait) -> bool) {
        members(self.waiting_in(wanted)).for_each(|thread| self.unblock(thread));
    }

    pub(super) fn drain_one(&mut self, thread: usize) {
        let Some(store) = self.threads[thread].buffer.pop_front() else {
            return;
        };
        self.threads[thread].drained += 1;
        if self.threads[thread].buffer.is_empty() {
            self.buffering &= !(1 << thread);
        }
        let state: &mut State = &mut self.words.states[store.word];
        state.buffered -= 1;
        let address: usize = state.address;
        let text: &str = "(its store $w = $a drains)";
        self.record(thread, None, text, address, &[store.value]);
        self.commit(store);
    }

    #[inline]
    pub(super) fn drain(&mut self, thread: usize) {
        while self.buffering & 1 << thread != 0 {
            self.drain_one(thread);
        }
    }

    pub(super) fn drain_all(&mut self) {
        members(self.buffering).for_each(|thread| self.drain(thread));
    }

    pub(super) fn free(&mut self, range: Range<usize>) {
        if !range.is_empty() && self.is_alive(range.start) {
            self.say_of(range.start, "frees $o");
            self.forget(&range);
            self.words.freed.push(range);
        }
    }

    /// Only a node is watched afterwards, since only a node says when it is back.
    pub(super) fn go_out_of_scope(&mut self, range: Range<usize>) {
        self.forget(&range);
        let nodes: &[usize] = &self.words.nodes;
        if let Some(index) = nodes.iter().position(|node| range.contains(node)) {
            self.words.nodes.swap_remove(index);
            self.say_of(range.start, "lets $o go out of scope");
            self.words.gone.push((range, self.current));
        }
    }

    fn forget(&mut self, range: &Range<usize>) {
        self.words.live.retain(|word, _| !range.contains(word));
        self.rouse(|wait| matches!(wait, Wait::Poll { address, .. } if range.contains(&address)));
        for thread in members(self.buffering & !(1 << self.current)) {
            let is_within = |store: &Store| range.contains(&self.words.states[store.word].address);
            if self.threads[thread].buffer.iter().any(is_within) {
                let cause: String = format!(
                    "thread {} gave up memory that thread {thread} has a buffered store to",
                    self.current
                );
                self.fail(Fault::UseAfterFree, cause);
            }
        }
    }
}
