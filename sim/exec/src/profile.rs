//! What each thread was doing at some thousand moments of a run.

use serde::{Deserialize, Serialize};
use sim_model::Source;
use sim_model::time::Time;

/// A call stack, by its number. See [`Lookup::calls_of`](crate::Lookup::calls_of).
pub type Stack = u32;

/// Whose code a line is.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Owner {
    /// The package that is run.
    User,
    /// Another of its workspace.
    Member,
    Dependency,
    Std,
    /// Where every atomic is.
    Core,
}

/// One frame of a call stack, inlined or not.
#[derive(Clone, Copy)]
pub struct Call {
    pub source: Source,
    pub function: &'static str,
    pub owner: Owner,
}

/// A place in memory, by a name that another run would give it too.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Word {
    pub object: &'static str,
    pub offset: Option<u64>,
    /// The code that allocated or initialised it.
    pub made: Option<Stack>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum State {
    Computing,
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

/// The thread that ended a wait for a lock.
#[derive(Clone, Copy, PartialEq)]
pub struct Holder {
    pub locked: Option<Stack>,
    pub unlocked: Stack,
    /// The place in the code of that release.
    pub place: u32,
}

#[derive(Clone, Copy)]
pub struct Sample {
    pub state: State,
    pub stack: Stack,
    /// The lock that it took last and still holds, and where it took it.
    pub holds: Option<(u32, Stack)>,
    /// The thread whose work, at the moment before, this one's has waited for since. That is itself,
    /// unless another has ended a wait that was not for a lock.
    pub previous: u32,
}

#[derive(Default)]
pub struct Life {
    pub name: Option<String>,
    pub parent: u32,
    pub started_at: Stack,
    /// The thread that told it to stop, and when. Till then it only kept itself busy.
    pub stopped_by: Option<(u32, Time)>,
    /// The moment of its first sample.
    pub first: usize,
    pub samples: Vec<Sample>,
}

impl Life {
    pub fn at(&self, moment: usize) -> Option<&Sample> {
        self.samples.get(moment.checked_sub(self.first)?)
    }
}

#[derive(Default)]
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
    /// The thread whose work `thread` waits for at `moment`, through any others that wait too.
    pub fn awaited(&self, mut thread: u32, moment: usize) -> u32 {
        // Threads can wake each other in turn, so the chain may be a circle.
        for _ in 0..64 {
            let life: &Life = &self.threads[thread as usize];
            thread = match life.at(moment).map(|sample| sample.state) {
                _ if let Some((stopper, time)) = life.stopped_by
                    && self.moments[moment] < time =>
                {
                    stopper
                }
                None => life.parent,
                Some(State::Waiting { waker: Some(waker) }) => waker,
                Some(_) => break,
            };
        }
        thread
    }
}

/// Words of one object. With no offsets it is all of them.
#[derive(Clone, Serialize, Deserialize)]
pub struct Words {
    pub object: String,
    pub offsets: Vec<u64>,
}

/// A cost that a run is to be without.
#[derive(Clone, Serialize, Deserialize)]
pub enum Removal {
    /// These words are always in the cache of whoever uses them.
    Transfers(Vec<Words>),
    /// The same, and no thread ever finds these locks taken. Some are released by a write to another word,
    /// at one of `releases`.
    Lock {
        words: Vec<Words>,
        releases: Vec<u32>,
    },
    /// The idle among so many CPUs help with these [routines](crate::Lookup::routine_of).
    Idleness {
        routines: Vec<u64>,
        cpus: usize,
    },
    /// What follows a failed compare-and-swap on these words takes no time, up to the next.
    Retries(Vec<Words>),
    WakeUps,
    ThreadStarts,
}

/// The [`Word::object`] of the locks in glibc's allocator.
pub const ARENA: &str = "the lock of one of malloc's arenas";
