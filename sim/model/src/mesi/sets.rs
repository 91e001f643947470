//! One core's cache.

/// The state of a line in one cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Modified,
    Exclusive,
    Shared,
    Invalid,
}

/// What an access needs of a line. A read-modify-write is a write, even if it fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    Read,
    Write,
}

/// Sets are made so many at a time, so that a cache that is hardly used takes little memory.
const SETS_PER_BLOCK: usize = 16;

/// A line and its state in one word. The default is empty.
#[derive(Clone, Copy, Default)]
pub(super) struct Way(u64);

impl Way {
    const STATES: [State; 4] = [
        State::Invalid,
        State::Shared,
        State::Exclusive,
        State::Modified,
    ];

    #[inline(always)]
    pub(super) fn new(line: u64, state: State) -> Self {
        Self(line << 2 | (3 - state as u64))
    }

    #[inline(always)]
    pub(super) fn line(self) -> u64 {
        self.0 >> 2
    }

    #[inline(always)]
    pub(super) fn state(self) -> State {
        Self::STATES[self.0 as usize % 4]
    }
}

/// Each set has the most recently used way first, and the empty ones last.
#[derive(Default)]
pub(super) struct Sets(Vec<Box<[Way]>>);

impl Sets {
    #[inline(always)]
    pub(super) fn get(&self, set: usize, ways: usize) -> &[Way] {
        let first: usize = set % SETS_PER_BLOCK * ways;
        let block: Option<&[Way]> = self.0.get(set / SETS_PER_BLOCK).map(|block| &**block);
        (block.and_then(|block| block.get(first..first + ways))).unwrap_or_default()
    }

    #[inline(always)]
    pub(super) fn get_mut(&mut self, set: usize, ways: usize) -> &mut [Way] {
        let block: usize = set / SETS_PER_BLOCK;
        if self.0.get(block).is_none_or(|block| block.is_empty()) {
            self.make(block, ways);
        }
        &mut self.0[block][set % SETS_PER_BLOCK * ways..][..ways]
    }

    #[cold]
    fn make(&mut self, block: usize, ways: usize) {
        self.0.resize(self.0.len().max(block + 1), Box::default());
        self.0[block] = vec![Way::default(); SETS_PER_BLOCK * ways].into();
    }
}

#[inline(always)]
pub(super) fn find(set: &[Way], line: u64) -> Option<usize> {
    let mut used = set.iter().take_while(|way| way.0 != 0);
    used.position(|way| way.line() == line)
}

/// Makes the access if it is a hit.
#[inline(always)]
pub(super) fn hit(set: &mut [Way], line: u64, need: Need) -> bool {
    let state: State = match (find(set, line).map(|way| set[way].state()), need) {
        (None, _) | (Some(State::Shared), Need::Write) => return false,
        (_, Need::Write) => State::Modified,
        (Some(state), Need::Read) => state,
    };
    promote(set, Way::new(line, state));
    true
}

/// Puts `new` first, in place of its line's way.
#[inline(always)]
pub(super) fn promote(set: &mut [Way], new: Way) {
    let mut moving: Way = new;
    for way in set {
        std::mem::swap(way, &mut moving);
        if moving.line() == new.line() {
            return;
        }
    }
}

/// Puts `new` first, whose line is not there. Returns what that pushes out.
#[inline(always)]
pub(super) fn insert(set: &mut [Way], new: Way) -> Option<Way> {
    let last: Way = set[set.len() - 1];
    set.copy_within(..set.len() - 1, 1);
    set[0] = new;
    (last.0 != 0).then_some(last)
}

/// Returns the line's former state.
#[inline(always)]
pub(super) fn demote(set: &mut [Way], line: u64, state: State) -> State {
    let Some(way) = find(set, line) else {
        return State::Invalid;
    };
    let before: State = std::mem::replace(&mut set[way], Way::new(line, state)).state();
    if state == State::Invalid {
        let mut moving: Way = Way::default();
        (set[way..].iter_mut().rev()).for_each(|way| std::mem::swap(way, &mut moving));
    }
    before
}
