//! The memory in which a search gives a run its schedule, and the run notes what it does. That outlasts a
//! crash. All is Relaxed: the two take turns, by a socket.

use std::hash::BuildHasher;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use rustc_hash::FxBuildHasher;

use crate::schedule::{Decision, Moment, Switch};
use crate::{Ending, Fault};

/// Later ones are dropped.
const MOST_SWITCHES: usize = 1 << 20;
const MOST_PLACES: usize = 1 << 16;
const MOST_PANICS: usize = 1024;
/// Enough to get out of std's own.
const PANIC_FRAMES: usize = 12;

const OFFENCES: [Fault; 3] = [Fault::DataRace, Fault::UseAfterFree, Fault::DoubleFree];

/// The socket on which a program is asked for each run, and answers with its status.
pub(super) const SOCKET: libc::c_int = 198;

#[repr(C)]
pub(super) struct Mailbox {
    pub(super) task: Task,
    pub(super) notes: Notes,
    /// In the order of their moments.
    pub(super) script: Switches,
    pub(super) log: Switches,
    /// Those of the run's points.
    pub(super) visited: Places,
    /// Those where a thread is seldom worth holding up, in order.
    pub(super) bookkeeping: Places,
}

#[repr(C)]
pub(super) struct Task {
    pub(super) seed: AtomicU64,
    /// If not, the run follows the script.
    pub(super) is_random: AtomicBool,
    /// Whether a spin may be called endless early, as a later run will make sure.
    pub(super) has_short_limits: AtomicBool,
    /// The [`Panic::digest`] of one that ends the run at once, or 0.
    pub(super) fatal_panic: AtomicU64,
    pub(super) plain_steps: AtomicU64,
    /// Whether the run tells its story at its end.
    pub(super) tells: AtomicBool,
    /// The step after which it is known to crash, and so ends, and where that is. Each may be 0.
    pub(super) last_step: AtomicU64,
    pub(super) crash: AtomicU32,
}

impl Task {
    pub(super) fn ask_for_whole_run(&self) {
        self.has_short_limits.store(false, Relaxed);
        self.fatal_panic.store(0, Relaxed);
        self.tells.store(false, Relaxed);
        self.last_step.store(0, Relaxed);
        self.crash.store(0, Relaxed);
    }
}

#[repr(C)]
pub(super) struct Notes {
    pub(super) steps: AtomicU64,
    pub(super) preemptions: AtomicU64,
    pub(super) stale_reads: AtomicU64,
    /// All that have been started.
    pub(super) threads: AtomicU64,
    /// One more than a place in [`OFFENCES`], or 0, and the places in the code of its two accesses.
    offence: [AtomicU32; 3],
    pub(super) is_stuck: AtomicBool,
    pub(super) is_unsupported: AtomicBool,
    /// The place in the code, or 0.
    pub(super) crash: AtomicU32,
    panic_count: AtomicU32,
    panics: [[AtomicU32; PANIC_FRAMES]; MOST_PANICS],
}

/// Places in its callers, the innermost first.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Panic(pub(super) [u32; PANIC_FRAMES]);

impl Panic {
    pub(super) fn new(mut callers: impl Iterator<Item = u32>) -> Self {
        Self(std::array::from_fn(|_| callers.next().unwrap_or(0)))
    }

    pub(super) fn digest(&self) -> u64 {
        FxBuildHasher.hash_one(self.0)
    }
}

impl Notes {
    pub(super) fn clear(&self) {
        self.steps.store(0, Relaxed);
        self.preemptions.store(0, Relaxed);
        self.stale_reads.store(0, Relaxed);
        self.threads.store(0, Relaxed);
        self.offence[0].store(0, Relaxed);
        self.crash.store(0, Relaxed);
        self.panic_count.store(0, Relaxed);
        self.end(Ending::Exit);
    }

    pub(super) fn end(&self, ending: Ending) {
        self.is_stuck.store(ending == Ending::Deadlock, Relaxed);
        (self.is_unsupported).store(ending == Ending::Unsupported, Relaxed);
    }

    pub(super) fn offend(&self, fault: Fault, places: [u32; 2]) {
        let number: usize = OFFENCES
            .iter()
            .position(|&it| it == fault)
            .map_or(0, |it| it + 1);
        // A race is the same whichever access comes first.
        let values: [u32; 3] = [
            number as u32,
            places[0].min(places[1]),
            places[0].max(places[1]),
        ];
        (self.offence.iter().zip(values)).for_each(|(cell, value)| cell.store(value, Relaxed));
    }

    pub(super) fn offence(&self) -> Option<(Fault, [u32; 2])> {
        let [number, places @ ..]: [u32; 3] = self.offence.each_ref().map(|it| it.load(Relaxed));
        Some((*OFFENCES.get(number.checked_sub(1)? as usize)?, places))
    }

    pub(super) fn add_panic(&self, panic: Panic) {
        if !self.panics().any(|known| known == panic)
            && let Some(entry) = self
                .panics
                .get(self.panic_count.fetch_add(1, Relaxed) as usize)
        {
            (entry.iter().zip(panic.0)).for_each(|(cell, place)| cell.store(place, Relaxed));
        }
    }

    /// Each once, in the order in which they first happened.
    pub(super) fn panics(&self) -> impl Iterator<Item = Panic> {
        let entries = (self.panics.iter()).take(self.panic_count.load(Relaxed) as usize);
        entries.map(|entry| Panic(entry.each_ref().map(|it| it.load(Relaxed))))
    }
}

#[repr(C)]
pub(super) struct Switches {
    count: AtomicU64,
    entries: [[AtomicU32; 5]; MOST_SWITCHES],
}

fn read(entry: &[AtomicU32; 5]) -> Switch {
    let [thread, site, visit, decision, target]: [u32; 5] =
        entry.each_ref().map(|it| it.load(Relaxed));
    Switch {
        moment: Moment {
            thread,
            site,
            visit,
        },
        decision: Decision::ALL[decision as usize % Decision::ALL.len()],
        target,
    }
}

impl Switches {
    pub(super) fn clear(&self) {
        self.count.store(0, Relaxed);
    }

    pub(super) fn push(
        &self,
        Switch {
            moment,
            decision,
            target,
        }: Switch,
    ) {
        let values: [u32; 5] = [
            moment.thread,
            moment.site,
            moment.visit,
            decision as u32,
            target,
        ];
        if let Some(entry) = self.entries.get(self.count.fetch_add(1, Relaxed) as usize) {
            (entry.iter().zip(values)).for_each(|(cell, value)| cell.store(value, Relaxed));
        }
    }

    fn entries(&self) -> &[[AtomicU32; 5]] {
        &self.entries[..MOST_SWITCHES.min(self.count.load(Relaxed) as usize)]
    }

    pub(super) fn to_vec(&self) -> Vec<Switch> {
        self.entries().iter().map(read).collect()
    }

    /// They must be in order.
    pub(super) fn at(&self, moment: Moment, is_stale_read: bool) -> Option<Switch> {
        let key = |it: Switch| (it.moment, it.decision == Decision::ReadStale);
        let entries: &[[AtomicU32; 5]] = self.entries();
        let index: usize = entries
            .binary_search_by_key(&(moment, is_stale_read), |it| key(read(it)))
            .ok()?;
        Some(read(&entries[index]))
    }
}

/// Places in the code.
#[repr(C)]
pub(super) struct Places {
    count: AtomicU64,
    entries: [AtomicU32; MOST_PLACES],
}

impl Places {
    pub(super) fn clear(&self) {
        self.count.store(0, Relaxed);
    }

    pub(super) fn push(&self, place: u32) {
        if let Some(entry) = self.entries.get(self.count.fetch_add(1, Relaxed) as usize) {
            entry.store(place, Relaxed);
        }
    }

    fn entries(&self) -> &[AtomicU32] {
        &self.entries[..MOST_PLACES.min(self.count.load(Relaxed) as usize)]
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = u32> {
        self.entries().iter().map(|it| it.load(Relaxed))
    }

    /// They must be in order.
    pub(super) fn contains(&self, place: u32) -> bool {
        (self
            .entries()
            .binary_search_by_key(&place, |it| it.load(Relaxed)))
        .is_ok()
    }
}
