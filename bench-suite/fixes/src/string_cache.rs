//! Every CPU interns strings of its own, as parsers of HTML do. Prints the milliseconds.

use std::hint::black_box;
use std::thread;
use std::time::Instant;

use string_cache::DefaultAtom;

fn main() {
    let intern = |thread: usize| {
        for word in 0..3000 {
            black_box(DefaultAtom::from(format!("attribute-{thread}-{word}")));
        }
    };
    let (threads, start): (usize, Instant) = (
        thread::available_parallelism().unwrap().get(),
        Instant::now(),
    );
    thread::scope(|scope| (0..threads).for_each(|thread| _ = scope.spawn(move || intern(thread))));
    println!("{}", start.elapsed().as_secs_f64() * 1e3);
}
