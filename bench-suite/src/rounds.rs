//! Interleaved rounds, and ratios taken within each round.

use anyhow::Result;
use lock_harness::team;
use lock_harness::verdict::plural;

/// Measures every subject once in each round, in a fresh random order, so that a change in the
/// machine falls on all alike. Returns the samples of each.
pub(crate) fn interleave<S, T>(
    subjects: &[S],
    rounds: usize,
    mut measure: impl FnMut(&S) -> Result<T>,
) -> Result<Vec<Vec<T>>> {
    let mut samples: Vec<Vec<T>> = subjects.iter().map(|_| Vec::new()).collect();
    let mut order: Vec<usize> = (0..subjects.len()).collect();
    for _ in 0..rounds {
        fastrand::shuffle(&mut order);
        for &index in &order {
            samples[index].push(measure(&subjects[index])?);
        }
    }
    Ok(samples)
}

/// What to distrust, if so many pinned threads do not get a CPU's time each just now.
pub(crate) fn shortfall(threads: usize) -> Option<String> {
    let cpus: Vec<usize> = team::host_cpus().into_iter().take(threads).collect();
    let doubt: String = format!(
        "the ratios at {}: the host gave {} only {:.1} CPUs' time. Try again when it is idle.",
        plural(threads, "thread"),
        plural(cpus.len(), "pinned thread"),
        team::shortfall(&cpus)?
    );
    tracing::warn!("distrust {doubt}");
    Some(doubt)
}

/// A median and its quartiles. With no values they are not numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Spread {
    pub(crate) low: f64,
    pub(crate) median: f64,
    pub(crate) high: f64,
}

impl Spread {
    pub(crate) fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let mut values: Vec<f64> = values.into_iter().collect();
        values.sort_by(f64::total_cmp);
        let at = |rank: f64| values.get(rank as usize).copied().unwrap_or(f64::NAN);
        let [low, median, high]: [f64; 3] = [0.25, 0.5, 0.75].map(|quantile: f64| {
            let rank: f64 = quantile * values.len().saturating_sub(1) as f64;
            f64::midpoint(at(rank.floor()), at(rank.ceil()))
        });
        Self { low, median, high }
    }

    /// One subject's figure over another's, round by round.
    pub(crate) fn of_ratios<T>(own: &[T], other: &[T], figure: fn(&T) -> f64) -> Self {
        Self::of((own.iter().zip(other)).map(|(own, other)| figure(own) / figure(other)))
    }
}

pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    Spread::of(values).median
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quartiles() {
        let Spread { low, median, high } = Spread::of([5.0, 1.0, 4.0, 2.0, 3.0]);
        assert_eq!([low, median, high], [2.0, 3.0, 4.0]);
        assert_eq!(super::median([1.0, 2.0]), 1.5);
    }
}
