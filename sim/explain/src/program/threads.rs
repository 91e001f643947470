//! What a run's threads are called, and how many CPUs they could use.

use sim_exec::record::{Profile, State};

use super::path::samples;
use super::thresholds::NOTABLE;

pub(super) fn name_of(profile: &Profile, thread: usize) -> String {
    match &profile.threads[thread].name {
        Some(name) => format!("thread '{name}'"),
        None if thread == 0 => "the main thread".to_owned(),
        None => format!("thread {thread}"),
    }
}

/// The CPUs that the program has threads for. A main thread that only waits for them needs none.
pub(super) fn usable_cpus(profile: &Profile, cpus: usize) -> usize {
    let mut others: Vec<usize> = vec![0; profile.moments.len()];
    (profile.threads[1..].iter().flat_map(samples)).for_each(|it| others[it.0] += 1);
    let most: usize = others.iter().copied().max().unwrap_or(0);
    let beside: Vec<bool> = (samples(&profile.threads[0]).filter(|it| others[it.0] == most))
        .map(|it| matches!(it.1.state, State::Computing | State::Slowed(_)))
        .collect();
    let main_works: bool =
        beside.iter().filter(|&&works| works).count() as f64 > NOTABLE * beside.len() as f64;
    (most + usize::from(main_works)).clamp(1, cpus)
}
