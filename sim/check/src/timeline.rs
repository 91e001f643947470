//! What happened in a failing schedule, in words.

use lock_harness::table::Table;

use super::report::Fault;
use super::state::{Entry, Names, State, Timeline, Wait, World, members};

/// How much of a livelock is shown.
const LIVELOCK_LINES: usize = 60;

impl World {
    /// Notes an access by the current thread.
    #[inline]
    pub(super) fn note(&mut self, text: &'static str, address: usize, values: [u64; 2]) {
        if let Some(timeline) = &mut self.timeline {
            timeline.entries.push(Entry {
                thread: self.current,
                text: text.into(),
                address,
                values,
                location: self.threads[self.current].location,
            });
        }
    }

    /// Notes something that happens to `thread`, at no line of its code.
    #[inline]
    pub(super) fn note_for(
        &mut self,
        thread: usize,
        text: &'static str,
        address: usize,
        values: [u64; 2],
    ) {
        if let Some(timeline) = &mut self.timeline {
            timeline.push(thread, text.into(), address, values);
        }
    }

    /// Notes something about the current thread's call.
    #[inline]
    pub(super) fn say(&mut self, text: impl FnOnce() -> String) {
        self.say_of(0, text);
    }

    /// The same, with `$o` for the object at `address`.
    #[inline]
    pub(super) fn say_of(&mut self, address: usize, text: impl FnOnce() -> String) {
        if let Some(timeline) = &mut self.timeline {
            timeline.push(self.current, text().into(), address, [0; 2]);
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
    pub(super) fn tell(&mut self, fault: Fault) -> String {
        let mut timeline: Timeline = self.timeline.take().unwrap_or_default();
        if fault == Fault::Livelock {
            timeline
                .entries
                .truncate(timeline.progress + LIVELOCK_LINES);
        }
        if matches!(fault, Fault::Deadlock | Fault::Livelock | Fault::LostWakeUp) {
            for thread in members(self.runnable | self.waiting) {
                let (text, address): (&str, usize) = match self.threads[thread].wait {
                    Some(Wait::Poll { address, .. }) => ("IS LEFT polling $w", address),
                    Some(Wait::Sleep { address, .. }) => ("IS LEFT asleep on $w", address),
                    None => ("IS LEFT running", 0),
                };
                timeline.entries.push(Entry {
                    thread,
                    text: text.into(),
                    address,
                    values: [0; 2],
                    location: self.threads[thread].location,
                });
            }
        }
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
