//! Four threads count, each in a counter of its own. They share nothing, yet slow each other down.
//!
//! `sim-cache exec -p counters` finds out why, and `sim-cache exec -p counters -- padded` shows the cure.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

/// The cure: a cache line for each counter.
#[repr(align(128))]
struct Padded(AtomicU64);

static COUNTERS: [AtomicU64; 4] = [const { AtomicU64::new(0) }; _];
static PADDED_COUNTERS: [Padded; 4] = [const { Padded(AtomicU64::new(0)) }; _];

fn main() {
    let counters: [&AtomicU64; 4] = match std::env::args().any(|word| word == "padded") {
        true => PADDED_COUNTERS.each_ref().map(|padded| &padded.0),
        false => COUNTERS.each_ref(),
    };
    let start: Instant = Instant::now();
    std::thread::scope(|scope| {
        for counter in counters {
            scope.spawn(|| {
                for _ in 0..50_000 {
                    counter.fetch_add(1, Relaxed);
                }
            });
        }
    });
    println!("{} µs", start.elapsed().as_micros());
}
