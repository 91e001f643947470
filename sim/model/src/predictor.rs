//! A branch predictor in the manner of TAGE: the longest history that has seen a branch decides.

/// In branches.
const HISTORIES: [u32; 4] = [0, 6, 20, 64];
const TABLE_BITS: u32 = 12;
const MOST_CONFIDENT: u8 = 3;

#[derive(Clone, Copy, Default)]
struct Entry {
    tag: u8,
    confidence: u8,
    outcome: u16,
}

pub(super) struct Predictor(Box<[[Entry; 1 << TABLE_BITS]; HISTORIES.len()]>);

impl Predictor {
    pub(super) fn new() -> Self {
        Self(Box::new([[Entry::default(); _]; _]))
    }

    /// Learns `outcome`, and returns whether it was foreseen.
    #[inline]
    pub(super) fn foresees(&mut self, branch: u32, outcome: u16, history: u64) -> bool {
        let place = |table: usize| {
            let recent: u64 = history & !u64::MAX.unbounded_shl(HISTORIES[table]);
            let key: u64 = recent ^ recent >> 29 ^ u64::from(branch) << 20;
            let hash: u64 = key.wrapping_mul(0x9E37_79B9_7F4A_7C15);
            (
                (hash >> (u64::BITS - TABLE_BITS)) as usize,
                (hash >> 40) as u8 | 1,
            )
        };
        let is_known = |&table: &usize| self.0[table][place(table).0].tag == place(table).1;
        let table: usize = (1..HISTORIES.len()).rev().find(is_known).unwrap_or(0);
        let entry: &mut Entry = &mut self.0[table][place(table).0];
        if entry.outcome == outcome {
            entry.confidence = MOST_CONFIDENT.min(entry.confidence + 1);
            return true;
        }
        match entry.confidence.checked_sub(1) {
            Some(confidence) => entry.confidence = confidence,
            None => entry.outcome = outcome,
        }
        if table + 1 < HISTORIES.len() {
            let (index, tag): (usize, u8) = place(table + 1);
            let longer: &mut Entry = &mut self.0[table + 1][index];
            match longer.confidence.checked_sub(1) {
                Some(confidence) => longer.confidence = confidence,
                None => {
                    *longer = Entry {
                        tag,
                        confidence: 0,
                        outcome,
                    }
                }
            }
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn miss_rate(mut outcome: impl FnMut(u32) -> bool) -> f64 {
        let (mut predictor, mut history) = (Predictor::new(), 0);
        let misses = (0..20_000).filter(|&step| {
            let taken = outcome(step);
            let foreseen = predictor.foresees(77, taken.into(), history);
            history = history << 1 | u64::from(taken);
            step >= 10_000 && !foreseen
        });
        misses.count() as f64 / 10_000.0
    }

    #[test]
    fn loops_are_learnt_and_chance_is_not() {
        assert_eq!(miss_rate(|step| step % 3 != 0), 0.0);
        assert_eq!(miss_rate(|step| step % 40 != 0), 0.0);
        let mut random = fastrand::Rng::with_seed(1);
        assert!((0.45..0.55).contains(&miss_rate(|_| random.bool())));
    }
}
