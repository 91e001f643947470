//! A task on each worker spawns short tasks. Prints the milliseconds.

use std::time::Instant;

use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinHandle;

async fn spawn_many() {
    for _ in 0..2000 {
        tokio::spawn(async {}).await.unwrap();
    }
}

fn main() {
    let workers: usize = std::thread::available_parallelism().unwrap().get();
    let (runtime, start): (Runtime, Instant) =
        (Builder::new_multi_thread().build().unwrap(), Instant::now());
    let tasks: Vec<JoinHandle<()>> = (0..workers).map(|_| runtime.spawn(spawn_many())).collect();
    tasks
        .into_iter()
        .for_each(|task| runtime.block_on(task).unwrap());
    println!("{}", start.elapsed().as_secs_f64() * 1e3);
}
