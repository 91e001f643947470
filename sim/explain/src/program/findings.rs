//! What a user is told of one cause.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::{Value, json};
use sim_exec::Removal;
use sim_model::bottleneck::Bottleneck;
use sim_model::time::Time;

use super::places::Place;
use crate::telling::{duration, ns};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Kind {
    LockHeld,
    LockTaken,
    Allocator,
    Atomic,
    Retries,
    FalseSharing,
    SharedData,
    Serial,
    Stage,
    Imbalance,
    WakeUps,
    ThreadStarts,
    SmallTasks,
    #[serde(untagged)]
    Machine(Bottleneck),
}

impl Kind {
    pub(super) fn title(self) -> &'static str {
        match self {
            Self::LockHeld => "A lock is held too long",
            Self::LockTaken => "A lock is taken too often",
            Self::Allocator => "Threads contend for the allocator",
            Self::Atomic => "An atomic is contended",
            Self::Retries => "Work is thrown away and retried",
            Self::FalseSharing => "False sharing",
            Self::SharedData => "Data moves between caches",
            Self::Serial => "A serial phase leaves the other CPUs idle",
            Self::Stage => "One stage keeps the others waiting",
            Self::Imbalance => "The shares of work are unequal",
            Self::WakeUps => "Threads wake each other too often",
            Self::ThreadStarts => "Threads are started too often",
            Self::SmallTasks => "Tasks are too small",
            Self::Machine(Bottleneck::Bandwidth) => "Memory's bandwidth is used up",
            Self::Machine(Bottleneck::SharedCache) => "The threads overflow a shared cache",
            Self::Machine(Bottleneck::RemoteMemory) => "Threads use another socket's memory",
            Self::Machine(Bottleneck::Siblings) => "Threads share cores",
            Self::Machine(Bottleneck::EfficiencyCores) => "Threads run on efficiency cores",
            Self::Machine(Bottleneck::Mapping) => "Memory is mapped and unmapped too often",
            Self::Machine(Bottleneck::File) => "Many threads use one file",
        }
    }

    pub(super) fn remedy(self) -> &'static str {
        match self {
            Self::LockHeld => {
                "Do the slow part before or after you lock, or split the data among several locks."
            }
            Self::LockTaken => {
                "Lock once for a batch of work, split the data among several locks, or give each thread a copy."
            }
            Self::Allocator => {
                "Reuse buffers, free them in the thread that made them, or use an allocator made for threads."
            }
            Self::Atomic => {
                "Let each thread keep its own value and combine them later, or update it once for a batch."
            }
            Self::Retries => {
                "Do the slow part before the loop of compare-and-swaps, or give each thread a value of its own."
            }
            Self::FalseSharing => {
                "Give each thread's data a cache line of its own, with #[repr(align(128))] or CachePadded."
            }
            Self::SharedData => "Keep data with the thread that made it, or pass less of it.",
            Self::Serial => {
                "Spread this work over the threads, or let them get on with other work meanwhile."
            }
            Self::Stage => {
                "Give this stage more threads, or move some of its work to the stages that wait."
            }
            Self::Imbalance => "Hand the work out in smaller pieces, as threads become free.",
            Self::WakeUps => "Hand over more work at a time, so that threads sleep less often.",
            Self::ThreadStarts => "Keep a pool of threads.",
            Self::SmallTasks => {
                "Put more work into each task, or do a job this small on one thread."
            }
            Self::Machine(Bottleneck::Bandwidth) => {
                "Make the data smaller, or do more with each part while it is in the cache."
            }
            Self::Machine(Bottleneck::SharedCache) => {
                "Work on smaller parts at a time, share one copy of the data, or use fewer threads."
            }
            Self::Machine(Bottleneck::RemoteMemory) => {
                "Let each thread be the first to write its own data, and keep it on its socket."
            }
            Self::Machine(Bottleneck::Siblings) => {
                "Expect the speed of the cores, and not of the CPUs: one thread for each may be as fast."
            }
            Self::Machine(Bottleneck::EfficiencyCores) => {
                "Hand the work out in smaller pieces, so that the faster cores take more of it."
            }
            Self::Machine(Bottleneck::Mapping) => {
                "Keep large buffers and mappings for reuse, in place of making them anew."
            }
            Self::Machine(Bottleneck::File) => {
                "Read or write more in each call, as with BufWriter, or give each thread a file of its own."
            }
        }
    }
}

pub(super) struct Location {
    /// What happens there.
    pub(super) role: &'static str,
    pub(super) place: Place,
}

pub struct Finding {
    pub(super) kind: Kind,
    /// The memory or the threads concerned.
    pub(super) subject: String,
    /// On the critical path.
    pub(super) time: Time,
    pub(super) share: f64,
    pub(super) places: Vec<Location>,
    /// What a run has to be without for `gain`.
    pub removal: Removal,
    pub gain: Option<f64>,
}

impl Finding {
    pub(super) fn cost(&self) -> String {
        let gain = |gain: f64| format!(" Without it the run is {gain:.2}× as fast.");
        format!(
            "It costs {} of the critical path, which is {:.0}%.{}",
            duration(self.time),
            100.0 * self.share,
            self.gain.map_or_else(String::new, gain)
        )
    }

    /// For one whose removal gains nothing.
    pub(super) fn masked(&self) -> String {
        let line = self.places.iter().flat_map(|it| it.place.lines()).next();
        format!(
            "No one cause gains by its removal alone, since another then takes its place. The largest takes {:.0}% \
             of the time{}. Run without --what-if to see them all.",
            100.0 * self.share,
            line.map_or_else(String::new, |line| format!(", at {}", line.name)),
        )
    }

    /// In one line.
    pub(super) fn title(&self, number: usize) -> String {
        let gain = |gain: f64| format!(", {gain:.2}× as fast without it");
        let gain: String = self.gain.map_or_else(String::new, gain);
        format!(
            "{number}. {} ({:.0}%{gain}).\n",
            self.kind.title(),
            100.0 * self.share
        )
    }

    pub(super) fn text(&self, number: usize) -> String {
        let mut text: String = format!(
            "{number}. {}: {}.\n   {}\n",
            self.kind.title(),
            self.subject,
            self.cost()
        );
        let widths = self.places.iter().map(|it| it.role.len());
        let width: usize = widths.max().unwrap_or(0);
        for Location { role, place } in &self.places {
            text += &format!("     {role:width$}  {place}\n");
        }
        text + "   " + self.kind.remedy() + "\n"
    }

    pub(super) fn json(&self) -> Value {
        let mut sources: Vec<&str> = Vec::new();
        for line in self.places.iter().flat_map(|it| it.place.lines()) {
            if !sources.contains(&line.name.as_str()) {
                sources.push(&line.name);
            }
        }
        let mut object: Value = json!({
            "kind": self.kind,
            "cause": self.kind.title(),
            "subject": self.subject,
            "time_ns": ns(self.time),
            "share": self.share,
            "sources": sources,
            "functions": BTreeSet::from_iter(self.places.iter().filter_map(|it| it.place.function)),
            "remedy": self.kind.remedy(),
        });
        self.gain.inspect(|&gain| object["gain"] = gain.into());
        object
    }
}
