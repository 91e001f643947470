//! Code with one thread and no lock.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Write;
use std::hint::black_box;
use std::time::Instant;

use bench_programs::ITEMS;

use crate::floats;

fn random_numbers(seed: u64) -> impl Iterator<Item = u64> {
    let next = |&(mut bits): &u64| {
        bits ^= bits << 13;
        bits ^= bits >> 7;
        Some(bits ^ bits << 17)
    };
    std::iter::successors(Some(black_box(seed) | 1 << 40), next).take(ITEMS)
}

fn arithmetic(seed: u64) -> u64 {
    random_numbers(seed).fold(0, |sum, number| {
        sum.rotate_left(5).wrapping_mul(31) ^ (number % 1_000_003)
    })
}

fn sort(seed: u64) -> u64 {
    let mut numbers: Vec<u64> = random_numbers(seed).collect();
    numbers.sort_unstable();
    numbers[ITEMS / 2]
}

fn map(seed: u64) -> u64 {
    let mut counts: HashMap<u64, u64> = HashMap::new();
    random_numbers(seed).for_each(|number| *counts.entry(number % 8192).or_default() += 1);
    counts.len() as u64
}

fn tree(seed: u64) -> u64 {
    let mut counts: BTreeMap<u64, u64> = BTreeMap::new();
    random_numbers(seed).for_each(|number| *counts.entry(number % 8192).or_default() += 1);
    counts.len() as u64
}

fn text(seed: u64) -> u64 {
    let mut text: String = String::new();
    random_numbers(seed).for_each(|number| _ = write!(text, "{} ", number % 100_000));
    text.split(' ')
        .filter_map(|word| word.parse::<u64>().ok())
        .sum()
}

/// The median nanoseconds for each item.
pub(crate) fn time(name: &str, rounds: u64) -> Option<f64> {
    let work: fn(u64) -> u64 = match name {
        "arithmetic" => arithmetic,
        "sort" => sort,
        "map" => map,
        "tree" => tree,
        "text" => text,
        "matrix" => floats::matrix,
        "stencil" => floats::stencil,
        "bodies" => floats::bodies,
        "triad" => floats::triad,
        _ => return None,
    };
    let round = |seed: u64| {
        let start: Instant = Instant::now();
        black_box(work(seed));
        start.elapsed().as_nanos() as f64 / ITEMS as f64
    };
    let mut times: Vec<f64> = (0..rounds).map(round).collect();
    times.sort_by(f64::total_cmp);
    times.get(times.len() / 2).copied()
}
