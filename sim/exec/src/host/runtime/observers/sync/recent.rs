//! A few entries in the order of their latest use. They stay in place, as moving them would slow every atomic.

const KEPT: usize = 16;

pub(super) struct Recent<T> {
    keys: [usize; KEPT],
    entries: [T; KEPT],
    /// Their indices in four bits each, the latest lowest.
    order: u64,
}

impl<T: Default> Default for Recent<T> {
    fn default() -> Self {
        Self {
            keys: [0; _],
            entries: Default::default(),
            order: 0xfedc_ba98_7654_3210,
        }
    }
}

impl<T: Default> Recent<T> {
    #[inline(always)]
    fn index(&self, age: usize) -> usize {
        (self.order >> (4 * age)) as usize % KEPT
    }

    /// Makes the key's entry the latest. A new one takes the place of the oldest.
    #[inline(always)]
    pub(super) fn entry(&mut self, key: usize) -> &mut T {
        if self.keys[self.index(0)] != key {
            let age: usize = (1..KEPT - 1)
                .find(|&age| self.keys[self.index(age)] == key)
                .unwrap_or(KEPT - 1);
            let (index, younger): (usize, u64) = (self.index(age), (1 << (4 * age)) - 1);
            self.order = self.order & !younger << 4 | (self.order & younger) << 4 | index as u64;
            if std::mem::replace(&mut self.keys[index], key) != key {
                self.entries[index] = T::default();
            }
        }
        &mut self.entries[self.index(0)]
    }

    /// The latest first.
    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        (0..KEPT).map(|age| &self.entries[self.index(age)])
    }
}

#[test]
fn the_oldest_entry_gives_way() {
    let mut recent = Recent::<usize>::default();
    for key in (1..=16).chain([1, 9, 17, 2]) {
        *recent.entry(key) += key;
    }
    assert_eq!(
        Vec::from_iter(recent.iter().copied()),
        [2, 17, 18, 2, 16, 15, 14, 13, 12, 11, 10, 8, 7, 6, 5, 4]
    );
}
