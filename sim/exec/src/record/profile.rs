//! What each thread was doing at some thousand moments of a run.

use serde::{Deserialize, Serialize};
use sim_model::bottleneck::Bottleneck;
use sim_model::time::Time;

use super::symbols::Stack;

/// A place in memory.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Word {
    pub object: &'static str,
    pub offset: Option<u64>,
    /// The code that allocated or initialised it.
    pub made: Option<Stack>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum State {
    Computing,
    /// It computes, in time that it would not need with the machine to itself.
    Slowed(Bottleneck),
    /// It pauses or yields, in no wait that is known.
    Spinning,
    /// It does its work again, as another thread has changed the word meanwhile.
    Retrying {
        word: u32,
    },
    /// It could compute, but has no CPU.
    Preempted,
    StartingThread,
    /// It sleeps for a set time, as part of its work.
    Asleep,
    /// It waits for a word's line, or tries again and again to change the word.
    Stalled {
        word: u32,
        is_atomic: bool,
    },
    /// It waits for a lock, or wakes a thread that does.
    Locking {
        word: u32,
        holder: Option<Holder>,
    },
    /// It waits for what another thread does. That is `None` if none has ended the wait.
    Waiting {
        waker: Option<u32>,
    },
    /// It wakes a thread, or has been woken and does not yet run.
    Waking,
}

impl State {
    pub fn holder(self) -> Option<Holder> {
        match self {
            Self::Locking { holder, .. } => holder,
            _ => None,
        }
    }
}

/// The thread that ended a wait for a lock.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Holder {
    pub locked: Option<Stack>,
    pub unlocked: Stack,
    /// The place in the code of that release.
    pub place: u32,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Sample {
    pub state: State,
    pub stack: Stack,
    /// The lock that it took last and still holds.
    pub holds: Option<Held>,
    /// The thread whose work, at the moment before, this one's has waited for since. That is itself,
    /// unless another has ended a wait that was not for a lock.
    pub previous: u32,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Life {
    pub name: Option<String>,
    pub parent: u32,
    pub started_at: Stack,
    pub stopped: Option<Stopped>,
    /// The moment of its first sample.
    pub first: usize,
    pub samples: Vec<Sample>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Held {
    pub word: u32,
    pub taken_at: Stack,
}

/// Another thread has told it to stop. Till then it only kept itself busy.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Stopped {
    pub by: u32,
    pub time: Time,
}

impl Life {
    pub fn at(&self, moment: usize) -> Option<&Sample> {
        self.samples.get(moment.checked_sub(self.first)?)
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'static"))]
pub struct Profile {
    /// They are about equally far apart.
    pub moments: Vec<Time>,
    /// In the order of their start.
    pub threads: Vec<Life>,
    /// Samples give words by their places here.
    pub words: Vec<Word>,
    /// [`Sample::previous`] for the thread that ended the run, if one did.
    pub last: Option<u32>,
}

impl Profile {
    /// All that it names, some many times.
    pub fn stacks(&self) -> impl Iterator<Item = Stack> {
        let of_sample = |sample: &Sample| {
            let holder: Option<Holder> = sample.state.holder();
            [
                Some(sample.stack),
                sample.holds.map(|it| it.taken_at),
                holder.and_then(|it| it.locked),
                holder.map(|it| it.unlocked),
            ]
        };
        let sampled = (self.threads.iter().flat_map(|life| &life.samples)).flat_map(of_sample);
        let made = self.words.iter().map(|word| word.made);
        (sampled.chain(made).flatten()).chain(self.threads.iter().map(|life| life.started_at))
    }

    /// The thread whose work `thread` waits for at `moment`, through any others that wait too.
    pub fn awaited(&self, mut thread: u32, moment: usize) -> u32 {
        // Threads can wake each other in turn, so the chain may be a circle.
        for _ in 0..64 {
            let life: &Life = &self.threads[thread as usize];
            thread = match life.at(moment).map(|sample| sample.state) {
                _ if let Some(Stopped { by, time }) = life.stopped
                    && self.moments[moment] < time =>
                {
                    by
                }
                None => life.parent,
                Some(State::Waiting { waker: Some(waker) }) => waker,
                Some(_) => break,
            };
        }
        thread
    }
}
