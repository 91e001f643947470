//! Which word holds a thread up at one sample, and why.

use sim_exec::record::{ARENA, Sample, State};

use super::evidence::Evidence;
use super::findings::Kind;

#[derive(Clone, Copy)]
pub(super) struct Blame {
    /// Any lock counts as one that is taken too often.
    pub(super) kind: Kind,
    pub(super) word: u32,
}

impl Evidence<'_> {
    pub(super) fn blame(&self, sample: &Sample) -> Option<Blame> {
        let blame = |kind: Kind, word: u32| Some(Blame { kind, word });
        let (word, is_atomic): (u32, bool) = match sample.state {
            _ if self.scheduling.has(sample) => return None,
            State::Retrying { word } => return blame(Kind::Retries, word),
            State::Locking { word, .. } => (word, true),
            State::Stalled { word, is_atomic } => (word, is_atomic),
            _ => return None,
        };
        let is_locking: bool = matches!(sample.state, State::Locking { .. });
        let lock: Option<u32> = sample.holds.map(|it| it.word).filter(|_| !is_locking);
        // What lies beside a lock's word moves with it.
        if let Some(lock) = lock
            && self.word(lock).object == self.word(word).object
        {
            let state: State = State::Locking {
                word: lock,
                holder: None,
            };
            return self.blame(&Sample { state, ..*sample });
        }
        match self.is_falsely_shared(self.label(word)) {
            None if !is_locking => None,
            _ if self.word(word).object == ARENA => blame(Kind::Allocator, word),
            // It has waited for a holder, whatever else is in the lock's line.
            _ if sample.state.holder().is_some() => blame(Kind::LockTaken, word),
            Some(true) => blame(Kind::FalseSharing, word),
            _ if is_locking => blame(Kind::LockTaken, word),
            // The data under a lock moves because the lock does.
            _ if let Some(lock) = lock => blame(Kind::LockTaken, lock),
            _ if is_atomic => blame(Kind::Atomic, word),
            _ => blame(Kind::SharedData, word),
        }
    }
}
