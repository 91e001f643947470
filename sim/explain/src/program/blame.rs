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
        let word: u32 = match sample.state {
            _ if self.scheduling.has(sample) => return None,
            State::Retrying { word } => return blame(Kind::Retries, word),
            State::Locking { word, .. } | State::Stalled { word, .. } => word,
            _ => return None,
        };
        let lock: Option<u32> = sample.holds.map(|it| it.word);
        // What lies beside a lock's word moves with it.
        if let (State::Stalled { .. }, Some(lock)) = (sample.state, lock)
            && self.word(lock).object == self.word(word).object
        {
            let state: State = State::Locking {
                word: lock,
                holder: None,
            };
            return self.blame(&Sample { state, ..*sample });
        }
        match (sample.state, self.is_falsely_shared(self.label(word)), lock) {
            (State::Stalled { .. }, None, _) => None,
            _ if self.word(word).object == ARENA => blame(Kind::Allocator, word),
            // It has waited for a holder, whatever else is in the lock's line.
            (
                State::Locking {
                    holder: Some(_), ..
                },
                ..,
            ) => blame(Kind::LockTaken, word),
            (_, Some(true), _) => blame(Kind::FalseSharing, word),
            (State::Locking { .. }, ..) => blame(Kind::LockTaken, word),
            // The data under a lock moves because the lock does.
            (.., Some(lock)) => blame(Kind::LockTaken, lock),
            (
                State::Stalled {
                    is_atomic: true, ..
                },
                ..,
            ) => blame(Kind::Atomic, word),
            _ => blame(Kind::SharedData, word),
        }
    }
}
