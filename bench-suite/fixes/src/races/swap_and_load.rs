//! Readers look at a value that another thread keeps replacing.

use std::sync::Arc;

use arc_swap::ArcSwap;

fn main() {
    let value: ArcSwap<u64> = ArcSwap::from_pointee(0);
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| (0..3).for_each(|_| assert!(**value.load() <= 3)));
        }
        (1..=3).for_each(|next| value.store(Arc::new(next)));
    });
}
