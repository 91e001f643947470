//! Numbers call stacks. Each is its caller's stack and one more place in the code.

use rustc_hash::FxHashMap;

use crate::profile::Stack;

/// Past so many, a new stack is cut down to its last place.
const MOST_STACKS: usize = 1 << 21;

/// It has no calls.
pub(super) const EMPTY: Stack = 0;

/// A call that has not returned.
#[derive(Clone, Copy)]
pub(super) struct Frame {
    pub(super) stack_pointer: usize,
    /// Places in the caller and in the callee.
    pub(super) caller: u32,
    pub(super) callee: u32,
    /// Up to the caller, once that has been asked for.
    pub(super) stack: Option<Stack>,
}

pub(super) struct Stacks {
    links: Vec<(Stack, u32)>,
    numbers: FxHashMap<(Stack, u32), Stack>,
}

impl Stacks {
    pub(super) fn new() -> Self {
        Self {
            links: vec![(EMPTY, 0)],
            numbers: FxHashMap::default(),
        }
    }

    /// The stack that ends at `place`, if it has a number. This never allocates.
    #[inline]
    pub(super) fn find(&self, frames: &mut [Frame], place: u32) -> Option<Stack> {
        follow(frames, place, |link| self.numbers.get(&link).copied())
    }

    pub(super) fn number(&mut self, frames: &mut [Frame], place: u32) -> Stack {
        follow(frames, place, |link| Some(self.add(link))).unwrap_or(EMPTY)
    }

    fn add(&mut self, (caller, place): (Stack, u32)) -> Stack {
        if let Some(&stack) = self.numbers.get(&(caller, place)) {
            return stack;
        } else if self.numbers.len() >= MOST_STACKS && caller != EMPTY {
            return self.add((EMPTY, place));
        }
        // A recursion is folded onto its first round.
        let earlier: Option<(Stack, u32)> = self.outwards(caller).find(|it| it.1 == place);
        let stack: Stack = earlier.map_or(self.links.len() as Stack, |it| it.0);
        self.links
            .extend(earlier.is_none().then_some((caller, place)));
        self.numbers.insert((caller, place), stack);
        stack
    }

    /// The stack and its callers', each with its last place.
    pub(super) fn outwards(&self, stack: Stack) -> impl Iterator<Item = (Stack, u32)> {
        std::iter::successors(Some(stack), |&stack| Some(self.links[stack as usize].0))
            .take_while(|&stack| stack != EMPTY)
            .map(|stack| (stack, self.links[stack as usize].1))
    }
}

#[inline(always)]
fn follow(
    frames: &mut [Frame],
    place: u32,
    mut link: impl FnMut((Stack, u32)) -> Option<Stack>,
) -> Option<Stack> {
    let known: Option<usize> = frames.iter().rposition(|frame| frame.stack.is_some());
    let mut stack: Stack = known.and_then(|index| frames[index].stack).unwrap_or(EMPTY);
    for frame in &mut frames[known.map_or(0, |index| index + 1)..] {
        stack = link((stack, frame.caller))?;
        frame.stack = Some(stack);
    }
    link((stack, place))
}
