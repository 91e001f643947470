//! The memory in which a search gives a run its schedule, and the run notes what it does. That outlasts a
//! crash. All is Relaxed: the two take turns, by a socket.

use std::hash::BuildHasher;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use rustc_hash::FxBuildHasher;

use crate::schedule::{Decision, Moment, Switch};
use crate::{Ending, Fault};

type Switches = List<5, { 1 << 20 }>;
/// Places in the code.
type Places = List<1, { 1 << 16 }>;

/// Enough to get out of std's own.
const PANIC_FRAMES: usize = 12;
/// What short limits are divided by.
const SHORT_LIMIT_DIVISOR: u64 = 64;

const VIOLATIONS: [Fault; 3] = [Fault::DataRace, Fault::UseAfterFree, Fault::DoubleFree];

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
    /// The [`digest`] of a panic that ends the run at once, or 0.
    pub(super) fatal_panic: AtomicU64,
    pub(super) plain_steps: AtomicU64,
    /// Whether the run tells its story at its end.
    pub(super) wants_story: AtomicBool,
    /// The step after which it is known to crash, and so ends, and where that is. Each may be 0.
    pub(super) last_step: AtomicU64,
    pub(super) crash: AtomicU32,
}

impl Task {
    /// What the limits for an endless spin are divided by.
    pub(super) fn limit_divisor(&self) -> u64 {
        match self.has_short_limits.load(Relaxed) {
            true => SHORT_LIMIT_DIVISOR,
            false => 1,
        }
    }

    pub(super) fn ask_for_whole_run(&self) {
        self.has_short_limits.store(false, Relaxed);
        self.fatal_panic.store(0, Relaxed);
        self.wants_story.store(false, Relaxed);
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
    /// One more than a place in [`VIOLATIONS`], or 0, and the places in the code of its two accesses.
    violation: [AtomicU32; 3],
    pub(super) is_stuck: AtomicBool,
    pub(super) is_unsupported: AtomicBool,
    /// The place in the code, or 0.
    pub(super) crash: AtomicU32,
    /// Each once, in the order in which they first happened.
    pub(super) panics: List<PANIC_FRAMES, 1024>,
}

/// Places in its callers, the innermost first.
pub(super) type Panic = [u32; PANIC_FRAMES];

pub(super) fn digest(panic: Panic) -> u64 {
    FxBuildHasher.hash_one(panic)
}

impl Notes {
    pub(super) fn clear(&self) {
        self.steps.store(0, Relaxed);
        self.preemptions.store(0, Relaxed);
        self.stale_reads.store(0, Relaxed);
        self.threads.store(0, Relaxed);
        self.violation[0].store(0, Relaxed);
        self.crash.store(0, Relaxed);
        self.panics.clear();
        self.end(Ending::Exit);
    }

    pub(super) fn end(&self, ending: Ending) {
        self.is_stuck.store(ending == Ending::Deadlock, Relaxed);
        (self.is_unsupported).store(ending == Ending::Unsupported, Relaxed);
    }

    pub(super) fn set_violation(&self, fault: Fault, places: [u32; 2]) {
        let number: usize = VIOLATIONS
            .iter()
            .position(|&it| it == fault)
            .map_or(0, |it| it + 1);
        // A race is the same whichever access comes first.
        let values: [u32; 3] = [
            number as u32,
            places[0].min(places[1]),
            places[0].max(places[1]),
        ];
        (self.violation.iter().zip(values)).for_each(|(cell, value)| cell.store(value, Relaxed));
    }

    pub(super) fn violation(&self) -> Option<(Fault, [u32; 2])> {
        let [number, places @ ..]: [u32; 3] = self.violation.each_ref().map(|it| it.load(Relaxed));
        Some((*VIOLATIONS.get(number.checked_sub(1)? as usize)?, places))
    }

    pub(super) fn add_panic(&self, panic: Panic) {
        if !self.panics.iter().any(|known| known == panic) {
            self.panics.push(panic);
        }
    }
}

/// Entries past the first `MOST` are dropped.
#[repr(C)]
pub(super) struct List<const WORDS: usize, const MOST: usize> {
    count: AtomicU64,
    entries: [[AtomicU32; WORDS]; MOST],
}

impl<const WORDS: usize, const MOST: usize> List<WORDS, MOST> {
    pub(super) fn clear(&self) {
        self.count.store(0, Relaxed);
    }

    pub(super) fn push(&self, entry: impl Into<[u32; WORDS]>) {
        if let Some(cells) = self.entries.get(self.count.fetch_add(1, Relaxed) as usize) {
            (cells.iter().zip(entry.into())).for_each(|(cell, word)| cell.store(word, Relaxed));
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = [u32; WORDS]> {
        self.used().iter().map(Self::read)
    }

    /// They must be in the order of their keys.
    fn find<K: Ord>(&self, key: K, key_of: impl Fn([u32; WORDS]) -> K) -> Option<[u32; WORDS]> {
        let found = (self.used()).binary_search_by_key(&key, |it| key_of(Self::read(it)));
        Some(Self::read(&self.entries[found.ok()?]))
    }

    fn used(&self) -> &[[AtomicU32; WORDS]] {
        &self.entries[..MOST.min(self.count.load(Relaxed) as usize)]
    }

    fn read(cells: &[AtomicU32; WORDS]) -> [u32; WORDS] {
        cells.each_ref().map(|it| it.load(Relaxed))
    }
}

impl Switches {
    pub(super) fn at(&self, moment: Moment, is_stale_read: bool) -> Option<Switch> {
        let key = |it: Switch| (it.moment, it.decision == Decision::ReadStale);
        (self.find((moment, is_stale_read), |it| key(it.into()))).map(Switch::from)
    }
}

impl Places {
    pub(super) fn contains(&self, place: u32) -> bool {
        self.find([place], |it| it).is_some()
    }
}

impl From<Switch> for [u32; 5] {
    fn from(switch: Switch) -> Self {
        let (at, decision): (Moment, u32) = (switch.moment, switch.decision as u32);
        [at.thread, at.site, at.visit, decision, switch.target]
    }
}

impl From<[u32; 5]> for Switch {
    fn from([thread, site, visit, decision, target]: [u32; 5]) -> Self {
        Self {
            moment: Moment {
                thread,
                site,
                visit,
            },
            decision: Decision::ALL[decision as usize % Decision::ALL.len()],
            target,
        }
    }
}
