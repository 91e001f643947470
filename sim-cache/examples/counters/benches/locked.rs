//! A criterion benchmark whose threads hold a lock too long.

use std::hint::black_box;
use std::sync::Mutex;
use std::thread;

use criterion::Criterion;

fn main() {
    let total: Mutex<u64> = Mutex::new(0);
    let add_up = || {
        let mut total = total.lock().unwrap();
        (0..500_000).for_each(|item| *total = black_box(*total ^ item));
    };
    let on_four_threads = || thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(add_up)));
    (Criterion::default().configure_from_args())
        .bench_function("locked", |it| it.iter(on_four_threads));
}
