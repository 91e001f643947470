//! The uncontended and two-thread paths of every lock, under criterion.

use std::time::Duration;

use bench_suite::CONTENDERS;
use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion, SamplingMode};

fn main() {
    raw_lock::handshake();
    let mut criterion: Criterion = Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    for (name, threads) in [("uncontended", 1), ("two threads", 2)] {
        let mut group: BenchmarkGroup<'_, WallTime> = criterion.benchmark_group(name);
        // Every sample is then long beside the start and end of its threads.
        group.sampling_mode(SamplingMode::Flat);
        for lock in CONTENDERS.iter().filter(|lock| lock.by_default) {
            group.bench_function(lock.name, |bencher| {
                bencher.iter_custom(|count| lock.time(threads, count).expect("the lock works"));
            });
        }
        group.finish();
    }
    criterion.final_summary();
}
