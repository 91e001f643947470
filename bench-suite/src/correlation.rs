//! How closely two lists of figures go together.

/// Not a number if either side is constant.
pub(crate) fn rank_correlation(xs: &[f64], ys: &[f64]) -> f64 {
    // Ties share the mean of their ranks.
    let ranks = |values: &[f64]| -> Vec<f64> {
        let below = |value: &f64| {
            values
                .iter()
                .map(|other| (value.total_cmp(other) as i8) as f64)
                .sum()
        };
        values.iter().map(below).collect()
    };
    correlation(&ranks(xs), &ranks(ys))
}

/// Pearson's.
pub(crate) fn correlation(xs: &[f64], ys: &[f64]) -> f64 {
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    let covariance = |a: &[f64], b: &[f64]| {
        let (mean_a, mean_b): (f64, f64) = (mean(a), mean(b));
        a.iter()
            .zip(b)
            .map(|(a, b)| (a - mean_a) * (b - mean_b))
            .sum::<f64>()
    };
    covariance(xs, ys) / (covariance(xs, xs) * covariance(ys, ys)).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rank_correlation_sees_only_the_order() {
        let xs = [1.0, 2.0, 3.0, 4.0];
        assert_eq!(rank_correlation(&xs, &[1.0, 10.0, 11.0, 500.0]), 1.0);
        assert_eq!(rank_correlation(&xs, &[9.0, 3.0, 2.0, 1.0]), -1.0);
        // 1 - 6 * 2 / (4 * 15)
        assert_eq!(rank_correlation(&xs, &[1.0, 3.0, 2.0, 4.0]), 0.8);
        assert_eq!(rank_correlation(&xs, &[1.0, 2.0, 2.0, 1.0]), 0.0);
    }
}
