//! The uncontended and two-thread paths of every lock and its peers, under criterion.

use std::time::Duration;

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion, SamplingMode};
use lock_harness::catalogue::rust_name;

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
        for lock in bench_programs::locks::names() {
            group.bench_function(rust_name(lock), |bencher| {
                bencher.iter_custom(|count| {
                    bench_suite::time(lock, threads, count).expect("the lock works")
                });
            });
        }
        group.finish();
    }
    criterion.final_summary();
}
