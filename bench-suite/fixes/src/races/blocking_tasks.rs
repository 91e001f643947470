//! Blocking tasks all run, though they wait for each other.

use std::sync::{Arc, Barrier};

use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinHandle;

fn main() {
    let runtime: Runtime = Builder::new_current_thread().build().unwrap();
    for _ in 0..3 {
        let barrier: Arc<Barrier> = Arc::new(Barrier::new(2));
        let tasks: [JoinHandle<()>; 2] = [barrier.clone(), barrier]
            .map(|barrier| runtime.spawn_blocking(move || _ = barrier.wait()));
        for task in tasks {
            runtime.block_on(task).unwrap();
        }
    }
}
