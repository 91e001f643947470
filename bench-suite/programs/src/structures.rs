//! Data structures that programs share, each with the one operation that they make on it.

use std::collections::{BTreeMap, BinaryHeap, HashMap, VecDeque};
use std::num::NonZeroUsize;

use crossbeam_utils::CachePadded;
use lru::LruCache;

/// The entries in a structure.
const ENTRIES: u64 = 1024;
/// An operation's key is below this.
pub(crate) const KEYS: u64 = 2 * ENTRIES;

/// An operation with a key. It gives a number that depends on the structure.
pub(crate) trait Operation<T>: Fn(&mut T, u64) -> u64 + Copy + Send + Sync {}

impl<T, F: Fn(&mut T, u64) -> u64 + Copy + Send + Sync> Operation<T> for F {}

/// A program that works on any structure, and gives its figures.
pub(crate) trait Program {
    fn run<T: Send>(self, structure: T, operation: impl Operation<T>) -> Vec<f64>;
}

/// Runs `program` on the structure of that name.
pub(crate) fn run(name: &str, program: impl Program) -> Option<Vec<f64>> {
    let entries = || (0..ENTRIES).map(|index| (2 * index, index));
    Some(match name {
        "lines" => {
            type Lines = [CachePadded<u64>; 4];
            program.run(Lines::default(), |lines: &mut Lines, _| {
                lines.iter_mut().for_each(|line| **line += 1);
                *lines[0]
            })
        }
        // The maps remove the key if it is there, and otherwise insert it.
        "ordered-map" => program.run(entries().collect(), |map: &mut BTreeMap<u64, u64>, key| {
            (map.remove(&key).or_else(|| map.insert(key, key))).unwrap_or(0)
        }),
        "hash-map" => program.run(entries().collect(), |map: &mut HashMap<u64, u64>, key| {
            (map.remove(&key).or_else(|| map.insert(key, key))).unwrap_or(0)
        }),
        "lru-cache" => {
            let mut cache: LruCache<u64, u64> = LruCache::new(NonZeroUsize::new(ENTRIES as usize)?);
            entries().for_each(|(key, value)| _ = cache.put(key, value));
            program.run(cache, |cache: &mut LruCache<u64, u64>, key| {
                *cache.get_or_insert(key, || key)
            })
        }
        // Timers, counted down from the top: the earliest fires, and is set again.
        "heap" => {
            let timers: BinaryHeap<u64> = entries().map(|(key, _)| !key).collect();
            program.run(timers, |timers: &mut BinaryHeap<u64>, delay| {
                let due: u64 = timers.pop().unwrap_or(u64::MAX);
                timers.push(due - delay);
                due
            })
        }
        "queue" => program.run((0..ENTRIES).collect(), |queue: &mut VecDeque<u64>, job| {
            queue.push_back(job);
            queue.pop_front().unwrap_or(0)
        }),
        _ => return None,
    })
}
