//! Programs whose speed-ups others have published, written anew from their descriptions.

use std::hint::black_box;
use std::time::Instant;

use dashmap::DashMap;
use rayon::prelude::*;

/// The norm of 2,000 floats, with rayon or without. In nanoseconds for each.
pub(crate) fn norms(is_parallel: bool, count: usize) -> f64 {
    let floats: Vec<f32> = vec![20.0; 2000];
    let norm = || match is_parallel {
        true => black_box(&floats)
            .par_iter()
            .map(|x| x * x)
            .sum::<f32>()
            .sqrt(),
        false => black_box(&floats).iter().map(|x| x * x).sum::<f32>().sqrt(),
    };
    black_box(norm());
    let start: Instant = Instant::now();
    (0..count).for_each(|_| _ = black_box(norm()));
    start.elapsed().as_nanos() as f64 / count as f64
}

/// conc-map-bench's mix of 98 reads to an insertion and a removal, with a thread for each CPU. The map has an eighth
/// of the original's entries, and is still far larger than a cache. In nanoseconds for each operation.
pub(crate) fn map_reads(operations: usize) -> f64 {
    const KEYS: u64 = 3 << 20;
    let map: DashMap<u64, u32, ahash::RandomState> =
        DashMap::with_capacity_and_hasher(4 << 20, ahash::RandomState::with_seed(1));
    let threads: u64 = rayon::current_num_threads() as u64;
    rayon::broadcast(|context| {
        let own = (context.index() as u64..KEYS).step_by(threads as usize);
        own.for_each(|key| _ = map.insert(key, 0));
    });
    let start: Instant = Instant::now();
    rayon::broadcast(|context| {
        let mut random: fastrand::Rng = fastrand::Rng::with_seed(context.index() as u64);
        for step in 0..operations as u64 / threads {
            // As there, each thread has keys of its own.
            let key: u64 = random.u64(..KEYS / threads) * threads + context.index() as u64;
            match step % 100 {
                0 => _ = map.insert(key, 0),
                50 => _ = map.remove(&key),
                _ => _ = black_box(map.get(&key).is_some()),
            }
        }
    });
    start.elapsed().as_nanos() as f64 / operations as f64
}
