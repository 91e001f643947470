//! Keeps the parts of a searched run that its story needs: those around each switch, and the last.

use std::collections::VecDeque;

use sim_model::ordering::StaleRead;

use crate::record::Stack;
use crate::{Entrance, Exit};

const WRITES_KEPT: usize = 32;
/// So many scenes are kept after each that a switch concerns, and at the end.
const CONTEXT: u64 = 4;
const MOST_SCENES: usize = 32;

/// A [`Scene`](crate::Scene), before its stacks are looked up.
#[derive(Clone, Copy, Default)]
pub(super) struct RawScene {
    /// Among all of the run's.
    pub(super) number: u64,
    pub(super) thread: usize,
    pub(super) entrance: Entrance,
    /// The latest last, after any zeros.
    pub(super) writes: [Stack; WRITES_KEPT],
    pub(super) exit: Exit,
    pub(super) at: Stack,
    /// If it ends with one.
    pub(super) stale_read: Option<StaleRead>,
}

pub(super) struct Scenes {
    pub(super) current: RawScene,
    kept: VecDeque<RawScene>,
    /// Those since the last that was kept.
    latest: VecDeque<RawScene>,
    /// The number of the first that is not to be kept.
    keeps_until: u64,
}

impl Scenes {
    pub(super) fn new() -> Self {
        Self {
            current: RawScene::default(),
            kept: VecDeque::with_capacity(MOST_SCENES),
            latest: VecDeque::with_capacity(CONTEXT as usize),
            keeps_until: 0,
        }
    }

    #[inline]
    pub(super) fn note_write(&mut self, stack: Stack) {
        let writes: &mut [Stack] = &mut self.current.writes;
        if !writes.contains(&stack) {
            writes.copy_within(1.., 0);
            writes[WRITES_KEPT - 1] = stack;
        }
    }

    /// The current scene is of interest, and so are the next few.
    pub(super) fn mark(&mut self) {
        self.keeps_until = self.current.number + CONTEXT;
    }

    pub(super) fn end(&mut self, exit: Exit, at: Stack) {
        let (list, most): (&mut VecDeque<RawScene>, usize) =
            if self.current.number < self.keeps_until {
                self.latest.clear();
                (&mut self.kept, MOST_SCENES)
            } else {
                (&mut self.latest, CONTEXT as usize)
            };
        if list.len() == most {
            list.pop_front();
        }
        list.push_back(RawScene {
            exit,
            at,
            ..self.current
        });
    }

    /// Ends a scene that is of interest. The same thread goes on.
    pub(super) fn split(&mut self, exit: Exit, at: Stack) {
        self.mark();
        self.end(exit, at);
        self.begin(self.current.thread, Entrance::GoesOn);
    }

    pub(super) fn begin(&mut self, thread: usize, entrance: Entrance) {
        self.current = RawScene {
            number: self.current.number + 1,
            thread,
            entrance,
            ..RawScene::default()
        };
    }

    /// Those that have ended.
    pub(super) fn all(&self) -> impl Iterator<Item = &RawScene> {
        self.kept.iter().chain(&self.latest)
    }
}
