//! Interleaved rounds, and ratios taken within each round.

use std::fmt;

use anyhow::Result;
use hdrhistogram::Histogram;
use serde::Serialize;

use crate::Contender;
use crate::cases::{Sample, Setting, histogram};

/// One lock's samples, one for each round.
pub(crate) struct Series {
    pub(crate) name: &'static str,
    pub(crate) samples: Vec<Sample>,
}

/// Measures every lock once in each round, in a fresh random order, so that a change in the
/// machine falls on all alike.
pub(crate) fn interleave(
    locks: &[&Contender],
    setting: &Setting,
    rounds: usize,
) -> Result<Vec<Series>> {
    let mut series: Vec<Series> = locks
        .iter()
        .map(|lock| Series {
            name: lock.name,
            samples: Vec::new(),
        })
        .collect();
    let mut order: Vec<usize> = (0..locks.len()).collect();
    let mut random: fastrand::Rng = fastrand::Rng::with_seed(setting.workload.seed);
    for round in 0..rounds {
        random.shuffle(&mut order);
        for &index in &order {
            let sample: Sample = locks[index].measure(setting)?;
            tracing::debug!(
                round,
                lock = locks[index].name,
                per_second = sample.per_second()
            );
            series[index].samples.push(sample);
        }
    }
    Ok(series)
}

impl Series {
    pub(crate) fn median(&self, figure: impl Fn(&Sample) -> f64) -> f64 {
        Spread::of(self.samples.iter().map(figure)).median
    }

    /// This lock's throughput over `other`'s, round by round.
    pub(crate) fn ratio_to(&self, other: &Self) -> Spread {
        let rounds = self.samples.iter().zip(&other.samples);
        Spread::of(rounds.map(|(own, other)| own.per_second() / other.per_second()))
    }

    /// The wait in nanoseconds at `quantile` over all rounds, if any was timed.
    pub(crate) fn wait(&self, quantile: f64) -> Option<u64> {
        let mut waits: Histogram<u64> = histogram();
        self.samples
            .iter()
            .for_each(|sample| waits += &sample.waits);
        (!waits.is_empty()).then(|| waits.value_at_quantile(quantile))
    }
}

/// The series with the highest median throughput.
pub(crate) fn fastest<'a>(series: impl IntoIterator<Item = &'a Series>) -> Option<&'a Series> {
    let speed = |series: &Series| series.median(Sample::per_second);
    series
        .into_iter()
        .max_by(|a, b| speed(a).total_cmp(&speed(b)))
}

/// A median and its quartiles.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct Spread {
    pub(crate) low: f64,
    pub(crate) median: f64,
    pub(crate) high: f64,
}

impl Spread {
    /// # Panics
    ///
    /// If there are no values.
    pub(crate) fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let mut values: Vec<f64> = values.into_iter().collect();
        values.sort_by(f64::total_cmp);
        let [low, median, high] = [0.25, 0.5, 0.75].map(|quantile: f64| {
            let rank: f64 = quantile * (values.len() - 1) as f64;
            f64::midpoint(values[rank.floor() as usize], values[rank.ceil() as usize])
        });
        Self { low, median, high }
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let decimals: usize = if self.median < 10.0 { 2 } else { 0 };
        let Self { low, median, high } = self;
        write!(
            f,
            "{median:.decimals$} ({low:.decimals$}–{high:.decimals$})"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quartiles() {
        let spread = Spread::of([5.0, 1.0, 4.0, 2.0, 3.0]);
        assert_eq!(spread.to_string(), "3.00 (2.00–4.00)");
        assert_eq!(Spread::of([1.0, 2.0]).median, 1.5);
        assert_eq!(Spread::of([40.0]).to_string(), "40 (40–40)");
    }
}
