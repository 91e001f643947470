//! How one schedule behaves.

use fastrand::Rng;

/// A probability, in parts of [`ALWAYS`].
pub(crate) type Chance = u32;
pub(crate) const ALWAYS: Chance = 1 << 12;

/// The first five are chances at each step.
#[derive(Clone, Copy)]
pub(crate) struct Temperament {
    pub(crate) demotion: Chance,
    pub(crate) promotion: Chance,
    pub(crate) drain: Chance,
    pub(crate) timer: Chance,
    pub(crate) spurious_wake: Chance,
    /// That a pause or yield lets every other thread go first.
    pub(crate) courtesy: Chance,
    /// That a poll with a limit gives up after a failed read.
    pub(crate) impatience: Chance,
    /// Whether stores are buffered at all.
    pub(crate) buffers: bool,
    /// Whether the system refuses the handshake, so that both of the pair are plain fences.
    pub(crate) refuses_handshake: bool,
    /// Whether all addresses hash alike.
    pub(crate) collides: bool,
}

impl Temperament {
    pub(crate) fn draw(random: &mut Rng) -> Self {
        // One chance in each of these, and 0 for never.
        let mut one_in = |odds: &[u32]| {
            let odds: u32 = odds[random.u32(..odds.len() as u32) as usize];
            ALWAYS.checked_div(odds).unwrap_or(0)
        };
        Self {
            demotion: one_in(&[4, 8, 16, 32, 64, 256]),
            promotion: one_in(&[0, 0, 0, 2, 8, 32]),
            drain: one_in(&[0, 0, 2, 8, 64]),
            timer: one_in(&[0, 4, 16, 128]),
            spurious_wake: one_in(&[0, 0, 16, 128]),
            courtesy: one_in(&[1, 1, 2, 4, 32]),
            impatience: one_in(&[1, 1, 2, 8]),
            buffers: random.u8(..4) != 0,
            refuses_handshake: random.u8(..8) == 0,
            collides: random.u8(..4) == 0,
        }
    }

    pub(crate) fn make_fair(&mut self) {
        self.promotion = ALWAYS / 2;
        self.drain = ALWAYS / 2;
        self.timer = self.timer.max(ALWAYS / 64);
        self.courtesy = ALWAYS;
    }
}
