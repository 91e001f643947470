//! `shared-regex THREADS MATCHES`: threads share one `Regex`, as in its issue 934. Prints the milliseconds.

use std::hint::black_box;
use std::time::Instant;

use regex::Regex;

fn main() {
    let number = |index: usize| std::env::args().nth(index)?.parse::<usize>().ok();
    let (threads, matches): (usize, usize) = number(1).zip(number(2)).expect("two numbers");
    let (regex, start): (Regex, Instant) = (Regex::new("").unwrap(), Instant::now());
    std::thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| (0..matches).for_each(|_| _ = black_box(regex.is_match("ZQZQZQZQ"))));
        }
    });
    println!("{}", start.elapsed().as_secs_f64() * 1e3);
}
