//! A job in one pool waits for a job in another, and then its own pool ends.

use rayon_core::{ThreadPool, ThreadPoolBuilder};

fn main() {
    let pool = || {
        ThreadPoolBuilder::new()
            .num_threads(1)
            .build()
            .expect("it has a thread")
    };
    let inner: ThreadPool = pool();
    assert_eq!(pool().install(|| inner.install(|| 7)), 7);
}
