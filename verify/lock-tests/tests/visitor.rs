//! A handshake that does nothing loses updates only in optimised code, so this can be built so by itself.

use std::hint::black_box;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

#[test]
#[cfg_attr(debug_assertions, ignore = "it needs an optimised build")]
fn a_visitor_loses_no_update() {
    let (mutex, done) = (asymmetric::FixedMutex::new(0), AtomicBool::new(false));
    let add = |_: u64| {
        let mut count = mutex.lock();
        *count = black_box(*count) + 1;
    };
    add(0);
    let additions = thread::scope(|scope| {
        let visitor = scope.spawn(|| {
            let end = Instant::now() + Duration::from_millis(500);
            let visits = (0..).take_while(|_| Instant::now() < end).map(add).count();
            done.store(true, Relaxed);
            visits
        });
        let turns = (0..).take_while(|_| !done.load(Relaxed)).map(add).count();
        turns + visitor.join().unwrap()
    });
    assert_eq!(mutex.into_inner(), 1 + additions);
}
