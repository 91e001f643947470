//! Usage: `NAME random|pct SEED SCHEDULES [fixed]`
//!
//! Runs a planted race under shuttle. It prints a line as each schedule starts, since a failure may be a crash.

#[path = "../../../verify/programs/src/races.rs"]
mod races;

use shuttle as library;
use shuttle::scheduler::{PctScheduler, RandomScheduler, Scheduler};
use shuttle::{Config, Runner};

/// Enough for any race that two preemptions show.
const DEPTH: usize = 3;

fn main() {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let race: races::Race = races::ALL.iter().find(|it| it.0 == words[0]).unwrap().1;
    let (seed, schedules): (u64, usize) = (words[2].parse().unwrap(), words[3].parse().unwrap());
    let scheduler: Box<dyn Scheduler + Send> = match words[1].as_str() {
        "pct" => Box::new(PctScheduler::new_from_seed(seed, DEPTH, schedules)),
        _ => Box::new(RandomScheduler::new_from_seed(seed, schedules)),
    };
    let is_fixed: bool = words.len() > 4;
    Runner::new(scheduler, Config::new()).run(move || {
        println!();
        race(is_fixed);
    });
}
