//! What happened in a failing schedule, in words.

use std::fmt::Display;
use std::panic::Location;

use lock_harness::table::Table;

use super::report::Fault;
use super::state::{Entry, Names, State, Timeline, Wait, World, members};

/// How much of a livelock is shown.
const LIVELOCK_LINES: usize = 60;

impl World {
    #[inline]
    pub(super) fn record(
        &mut self,
        thread: usize,
        location: Option<&'static Location<'static>>,
        text: impl Display,
        address: usize,
        values: &[u64],
    ) {
        if let Some(timeline) = &mut self.timeline {
            timeline.entries.push(Entry {
                thread,
                text: text.to_string(),
                address,
                values: values.to_vec(),
                location,
            });
        }
    }

    /// Notes an access by the current thread.
    #[inline]
    pub(super) fn note(&mut self, text: &str, address: usize, values: &[u64]) {
        let location = self.thread().location;
        self.record(self.current, location, text, address, values);
    }

    /// Notes something that happens to `thread`, at no line of its code.
    pub(super) fn note_for(&mut self, thread: usize, text: impl Display) {
        self.record(thread, None, text, 0, &[]);
    }

    /// Notes something about the current thread's call.
    pub(super) fn say(&mut self, text: impl Display) {
        self.note_for(self.current, text);
    }

    /// The same, with `$o` for the object at `address`.
    pub(super) fn say_of(&mut self, address: usize, text: impl Display) {
        self.record(self.current, None, text, address, &[]);
    }

    /// Says what has been allocated at `start`.
    pub(super) fn name(&mut self, start: usize, size: usize, kind: &'static str) {
        if let Some(timeline) = &mut self.timeline {
            timeline.names.classify(start, size, kind);
        }
    }

    /// Notes that a call has returned.
    pub(super) fn progress(&mut self) {
        self.idle_steps = 0;
        if let Some(timeline) = &mut self.timeline {
            timeline.progress = timeline.entries.len();
        }
    }

    /// One line for each entry, and after a lack of progress one for each thread that is left.
    pub(super) fn timeline_text(&mut self, fault: Fault) -> String {
        if let (Fault::Livelock, Some(it)) = (fault, &mut self.timeline) {
            it.entries.truncate(it.progress + LIVELOCK_LINES);
        }
        if matches!(fault, Fault::Deadlock | Fault::Livelock | Fault::LostWakeUp) {
            for thread in members(self.runnable | self.waiting) {
                let (text, address): (&str, usize) = match self.threads[thread].wait {
                    Some(Wait::Poll { address, .. }) => ("IS LEFT polling $w", address),
                    Some(Wait::Sleep { address, .. }) => ("IS LEFT asleep on $w", address),
                    None => ("IS LEFT running", 0),
                };
                self.record(thread, self.threads[thread].location, text, address, &[]);
            }
        }
        let mut timeline: Timeline = self.timeline.take().unwrap_or_default();
        let mut table: Table = Table::new(["thread", "what", "where"]);
        for entry in &timeline.entries {
            table.push([
                entry.thread.to_string(),
                describe(entry, &mut timeline.names, &self.words.states),
                entry.location.map_or_else(String::new, |location| {
                    format!("{}:{}", location.file(), location.line())
                }),
            ]);
        }
        table.text()
    }
}

fn describe(entry: &Entry, names: &mut Names, words: &[State]) -> String {
    let mut parts = entry.text.split('$');
    let mut text: String = parts.next().unwrap_or_default().to_owned();
    for (placeholder, rest) in parts.map(|part| part.split_at(1)) {
        text += &match (placeholder, names.object(entry.address)) {
            ("a", _) => names.value(entry.values[0], entry.address, words),
            ("b", _) => names.value(entry.values[1], entry.address, words),
            ("o", Some((object, _))) => object,
            _ => names.word(entry.address, words),
        };
        text += rest;
    }
    text
}
