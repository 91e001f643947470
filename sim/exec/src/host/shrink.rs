//! Finds a simpler schedule that fails in the same way.

use super::judge::{Judge, Stop, Trial};
use crate::Schedule;
use crate::schedule::Switch;

/// What all attempts together may take. Counting steps, and not time, makes the result repeat.
const MOST_STEPS: u64 = 200_000_000;
/// Starting a run takes about as long as so many.
const STEPS_TO_START: u64 = 100_000;
/// Switches can need each other and yet be needless together, so other failures are shrunk too.
const MOST_FAILURES: usize = 8;

struct Shrinker<'a, 'b> {
    judge: &'a Judge<'b>,
    trial: &'a Trial,
    steps: u64,
}

/// Returns `None` if the trial's schedule does not fail again.
pub(super) fn shrink(judge: &Judge<'_>, trial: &Trial) -> Result<Option<Schedule>, Stop> {
    let mut shrinker: Shrinker<'_, '_> = Shrinker {
        judge,
        trial,
        steps: 0,
    };
    let Some(mut best) = shrinker.shrink(&trial.schedule)? else {
        return Ok(None);
    };
    let (mut failures, mut seed): (usize, u64) = (1, trial.schedule.seed);
    let size = |schedule: &Schedule| schedule.switches.as_ref().map(Vec::len);
    while size(&best) > Some(1) && failures < MOST_FAILURES && shrinker.steps < MOST_STEPS {
        seed = seed.wrapping_add(1);
        if let Some(other) = shrinker.shrink(&Schedule {
            seed,
            switches: None,
        })? {
            failures += 1;
            best = std::cmp::min_by_key(best, other, size);
        }
    }
    Ok(Some(best))
}

impl Shrinker<'_, '_> {
    /// The switches that took effect, if the schedule fails alike.
    fn attempt(&mut self, schedule: &Schedule) -> Result<Option<Vec<Switch>>, Stop> {
        let attempt: Trial = self.judge.run_with_short_limits(schedule, self.trial)?;
        self.steps += attempt.steps + STEPS_TO_START;
        Ok(attempt
            .fails_like(self.trial)
            .then(|| self.judge.switches()))
    }

    /// Leaves switches out, by delta debugging (Zeller and Hildebrandt, 2002).
    fn shrink(&mut self, schedule: &Schedule) -> Result<Option<Schedule>, Stop> {
        let Some(mut switches) = self.attempt(schedule)? else {
            return Ok(None);
        };
        let with = |switches: Vec<Switch>| Schedule {
            seed: schedule.seed,
            switches: Some(switches),
        };
        let mut length: usize = switches.len();
        while length != 0 {
            let (before, mut end): (usize, usize) = (switches.len(), switches.len());
            // From the back, since those after the fault never matter.
            while end != 0 && self.steps < MOST_STEPS {
                let start: usize = end.saturating_sub(length);
                let fewer: Schedule = with([&switches[..start], &switches[end..]].concat());
                switches = self.attempt(&fewer)?.unwrap_or(switches);
                end = start.min(switches.len());
            }
            // Leaving one out can make another needless.
            length = match length {
                1 => usize::from(switches.len() < before),
                _ => length.div_ceil(2).min(switches.len()),
            };
        }
        Ok(Some(with(switches)))
    }
}
