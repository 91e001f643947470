//! How the machine of one schedule behaves.

use fastrand::Rng;
use sim_model::pct::Chance;

#[derive(Clone, Copy)]
pub(crate) struct Temperament {
    /// That a buffered store drains, at each step.
    pub(crate) drain: Chance,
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
        Self {
            drain: Chance::draw(random, &[0, 0, 2, 8, 64]),
            impatience: Chance::draw(random, &[1, 1, 2, 8]),
            buffers: random.u8(..4) != 0,
            refuses_handshake: random.u8(..8) == 0,
            collides: random.u8(..4) == 0,
        }
    }
}
