//! A map from numbers to lists that needs no hashing for the small numbers of a simulated run.

use rustc_hash::FxHashMap;

const SMALL: u64 = 512;

/// Every key has a list, which starts empty.
pub(super) struct Lists<T> {
    small: Vec<Vec<T>>,
    large: FxHashMap<u64, Vec<T>>,
}

impl<T> Lists<T> {
    pub(super) fn new() -> Self {
        Self {
            small: Vec::new(),
            large: FxHashMap::default(),
        }
    }

    #[inline(always)]
    pub(super) fn get(&self, key: u64) -> &[T] {
        let list: Option<&Vec<T>> = if key < SMALL {
            self.small.get(key as usize)
        } else {
            self.large.get(&key)
        };
        list.map_or(&[], Vec::as_slice)
    }

    #[inline(always)]
    pub(super) fn get_mut(&mut self, key: u64) -> &mut [T] {
        let list: Option<&mut Vec<T>> = if key < SMALL {
            self.small.get_mut(key as usize)
        } else {
            self.large.get_mut(&key)
        };
        list.map_or(&mut [], Vec::as_mut_slice)
    }

    #[inline(always)]
    pub(super) fn entry(&mut self, key: u64) -> &mut Vec<T> {
        if key >= SMALL {
            return self.large.entry(key).or_default();
        }
        if self.small.len() <= key as usize {
            self.small.resize_with(key as usize + 1, Vec::new);
        }
        &mut self.small[key as usize]
    }

    /// An emptied list gives its memory back.
    pub(super) fn retain(&mut self, key: u64, keep: impl FnMut(&T) -> bool) {
        let list: &mut Vec<T> = self.entry(key);
        list.retain(keep);
        if list.is_empty() {
            self.large.remove(&key);
        }
    }

    #[cfg(test)]
    pub(super) fn large_keys(&self) -> usize {
        self.large.len()
    }
}
