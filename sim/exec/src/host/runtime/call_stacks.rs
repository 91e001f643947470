//! Numbers call stacks. Each is its caller's stack and one more place in the code.

use std::cell::Cell;

use rustc_hash::FxHashMap;

use crate::record::{Frame, Stack};

/// Past so many, a new stack is cut down to its last place.
const MOST_STACKS: usize = 1 << 21;

/// It has no calls.
pub(super) const EMPTY: Stack = 0;

/// A call that has not returned.
#[derive(Clone, Copy)]
pub(super) struct ActiveCall {
    pub(super) stack_pointer: usize,
    /// Places in the caller and in the callee.
    pub(super) caller: u32,
    pub(super) callee: u32,
    /// Up to the caller, once that has been asked for.
    pub(super) stack: Option<Stack>,
}

pub(super) struct Stacks {
    /// The last of each stack.
    frames: Vec<Frame>,
    numbers: FxHashMap<Frame, Stack>,
    /// The latest that was found, which a spinning thread asks for again and again.
    latest: Cell<Stack>,
}

impl Stacks {
    pub(super) fn new() -> Self {
        Self {
            frames: vec![Frame::default()],
            numbers: FxHashMap::default(),
            latest: Cell::new(EMPTY),
        }
    }

    /// The stack that ends at `place`, if it has a number. This never allocates.
    #[inline]
    pub(super) fn find(&self, calls: &mut [ActiveCall], place: u32) -> Option<Stack> {
        let number = |frame: Frame| match self.last_frame(self.latest.get()) == frame {
            true => Some(self.latest.get()),
            false => self.numbers.get(&frame).copied(),
        };
        follow(calls, place, number).inspect(|&stack| self.latest.set(stack))
    }

    pub(super) fn number(&mut self, calls: &mut [ActiveCall], place: u32) -> Stack {
        follow(calls, place, |frame| Some(self.add(frame))).unwrap_or(EMPTY)
    }

    fn add(&mut self, frame: Frame) -> Stack {
        if let Some(&stack) = self.numbers.get(&frame) {
            return stack;
        } else if self.numbers.len() >= MOST_STACKS && frame.caller != EMPTY {
            return self.add(Frame {
                caller: EMPTY,
                ..frame
            });
        }
        // A recursion is folded onto its first round.
        let earlier: Option<Stack> =
            (self.outwards(frame.caller)).find(|&it| self.last_frame(it).place == frame.place);
        let stack: Stack = earlier.unwrap_or(self.frames.len() as Stack);
        self.frames.extend(earlier.is_none().then_some(frame));
        self.numbers.insert(frame, stack);
        stack
    }

    pub(super) fn last_frame(&self, stack: Stack) -> Frame {
        self.frames[stack as usize]
    }

    /// The stack and its callers'.
    pub(super) fn outwards(&self, stack: Stack) -> impl Iterator<Item = Stack> {
        std::iter::successors(Some(stack), |&stack| Some(self.last_frame(stack).caller))
            .take_while(|&stack| stack != EMPTY)
    }
}

#[inline(always)]
fn follow(
    calls: &mut [ActiveCall],
    place: u32,
    mut number: impl FnMut(Frame) -> Option<Stack>,
) -> Option<Stack> {
    let known: Option<usize> = calls.iter().rposition(|call| call.stack.is_some());
    let mut caller: Stack = known.and_then(|index| calls[index].stack).unwrap_or(EMPTY);
    for call in &mut calls[known.map_or(0, |index| index + 1)..] {
        caller = number(Frame {
            caller,
            place: call.caller,
        })?;
        call.stack = Some(caller);
    }
    number(Frame { caller, place })
}
