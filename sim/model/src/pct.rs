//! The policy of both searches of schedules: that of a lock's, and that of a whole program's.
//!
//! The runnable thread of highest priority runs. Rare demotions give the long stalls of PCT
//! (Burckhardt et al., 2010), and frequent promotions give a random walk. Each schedule draws its
//! own mix of the two.

use fastrand::Rng;

/// A probability, in parts of `Chance::ALWAYS`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Chance(u32);

impl Chance {
    pub const NEVER: Self = Self(0);
    const ALWAYS: Self = Self(1 << 12);

    /// With 0 for never.
    pub fn one_in(odds: u32) -> Self {
        Self(Self::ALWAYS.0.checked_div(odds).unwrap_or(0))
    }

    /// One chance in any of `odds`.
    pub fn draw(random: &mut Rng, odds: &[u32]) -> Self {
        Self::one_in(odds[random.u32(..odds.len() as u32) as usize])
    }

    #[inline]
    pub fn happens(self, random: &mut Rng) -> bool {
        Dice::roll(random).show(self)
    }
}

/// One random number, which serves for five chances.
pub struct Dice(u64);

impl Dice {
    #[inline]
    pub fn roll(random: &mut Rng) -> Self {
        Self(random.u64(..))
    }

    #[inline]
    pub fn show(&mut self, chance: Chance) -> bool {
        self.0 = self.0.rotate_right(Chance::ALWAYS.0.ilog2());
        self.0 as u32 % Chance::ALWAYS.0 < chance.0
    }
}

/// The priority of a thread that has been neither demoted nor promoted is below this.
const PROMOTED: i64 = 1 << 20;

/// One schedule's.
pub struct Pct {
    /// The chances at each step that a timer fires early, and that a sleeper wakes for no reason.
    pub timer: Chance,
    pub spurious_wake: Chance,
    demotion: Chance,
    promotion: Chance,
    /// That a thread which waits by spinning lets every other go first.
    yielding: Chance,
    priorities: Vec<i64>,
    changes: i64,
}

impl Pct {
    pub fn draw(random: &mut Rng) -> Self {
        Self {
            timer: Chance::draw(random, &[0, 4, 16, 128]),
            spurious_wake: Chance::draw(random, &[0, 0, 16, 128]),
            demotion: Chance::draw(random, &[4, 8, 16, 32, 64, 256]),
            promotion: Chance::draw(random, &[0, 0, 0, 2, 8, 32]),
            yielding: Chance::draw(random, &[1, 1, 2, 4, 32]),
            priorities: Vec::new(),
            changes: 0,
        }
    }

    /// `thread` is new. It may have the number of one that has ended.
    pub fn add(&mut self, thread: usize, random: &mut Rng) {
        (self.priorities).resize(self.priorities.len().max(thread + 1), 0);
        self.priorities[thread] = random.i64(0..PROMOTED);
    }

    /// A step of `current`, at which it may be demoted, and another promoted. `pick` draws a runnable thread.
    #[inline]
    pub fn step(&mut self, current: usize, dice: &mut Dice, pick: impl FnOnce() -> Option<usize>) {
        if dice.show(self.demotion) {
            self.demote(current);
        }
        if dice.show(self.promotion)
            && let Some(thread) = pick()
        {
            self.promote(thread);
        }
    }

    /// `current` spins. Returns whether it lets the others go first.
    pub fn relax(&mut self, current: usize, random: &mut Rng) -> bool {
        let gives_way: bool = self.yielding.happens(random);
        if gives_way {
            self.demote(current);
        }
        gives_way
    }

    #[inline]
    pub fn choose(&self, runnable: impl Iterator<Item = usize>) -> Option<usize> {
        runnable.max_by_key(|&thread| self.priorities[thread])
    }

    pub fn promote(&mut self, thread: usize) {
        self.changes += 1;
        self.priorities[thread] = PROMOTED + self.changes;
    }

    fn demote(&mut self, thread: usize) {
        self.changes += 1;
        self.priorities[thread] = -self.changes;
    }

    /// From here on every thread and every timer soon gets its turn.
    pub fn make_fair(&mut self) {
        self.promotion = Chance::one_in(2);
        self.timer = self.timer.max(Chance::one_in(64));
        self.yielding = Chance::ALWAYS;
    }
}
