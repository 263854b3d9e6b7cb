//! The interval of a speedup: how far it depends on the layout of memory, and on sampling.

use simulator::Counts;
use timing::student;

use crate::report::number::ratio;

/// Layouts for each heap, unless the user says otherwise.
pub const RUNS: u64 = 3;
pub const MAX_RUNS: u64 = 100;

/// Words to stand beside a speedup whose interval holds 1.
pub const WITHIN: &str = "the difference is within its interval";

pub fn geometric_mean(speedups: &[f64]) -> f64 {
    (speedups.iter().map(|speedup| speedup.ln()).sum::<f64>() / speedups.len() as f64).exp()
}

/// The mean of values that each have a weight, and its 95% confidence interval, by Student's t.
pub fn mean(samples: &[(f64, f64)]) -> Option<(f64, Option<[f64; 2]>)> {
    let (count, weight) = (samples.len(), samples.iter().map(|own| own.1).sum::<f64>());
    let mean = samples.iter().map(|(value, own)| value * own).sum::<f64>() / weight;
    let squares = samples.iter().map(|(value, own)| ((value - mean) * own / weight).powi(2));
    let reach = (count > 1).then(|| {
        student(count - 1) * (squares.sum::<f64>() * count as f64 / (count - 1) as f64).sqrt()
    });
    (weight > 0.0).then_some((mean, reach.map(|reach| [mean - reach, mean + reach])))
}

/// The interval of the mean over layouts, widened to hold every sample, since a reported figure is
/// that of one layout.
pub fn of_layouts(values: &[f64]) -> Option<[f64; 2]> {
    let (_, interval) = mean(&Vec::from_iter(values.iter().map(|&value| (value, 1.0))))?;
    Some(range(values.iter().copied().chain(interval?)))
}

/// The same for the geometric mean.
pub fn interval(speedups: &[f64]) -> Option<[f64; 2]> {
    let logs = of_layouts(&Vec::from_iter(speedups.iter().map(|speedup| speedup.ln())))?;
    Some(range(speedups.iter().copied().chain(logs.map(f64::exp))))
}

/// The interval that sampling alone leaves to the speedup of `own`. The errors of two runs are independent.
pub fn of_sampling(baseline: &Counts, own: &Counts) -> Option<[f64; 2]> {
    baseline.sampling.or(own.sampling)?;
    let speedup = ratio(baseline.elapsed(), own.elapsed()).filter(|&speedup| speedup > 0.0)?;
    let [first, second] = [baseline, own].map(|counts| {
        let high = counts.sampling.map_or(counts.elapsed(), |own| own.cycles_interval[1]);
        high as f64 / counts.elapsed() as f64 - 1.0
    });
    let factor = first.hypot(second).exp();
    Some([speedup / factor, speedup * factor])
}

/// The least interval that holds both.
pub fn either(first: Option<[f64; 2]>, second: Option<[f64; 2]>) -> Option<[f64; 2]> {
    first.or(second).map(|_| range(first.into_iter().chain(second).flatten()))
}

pub fn range(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| {
        [low.min(value), high.max(value)]
    })
}

pub fn holds_one([low, high]: [f64; 2]) -> bool {
    (low..=high).contains(&1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_light_sample_moves_a_mean_little() {
        // The deviations times the shares of the weight are -0.9 and 0.9, and t is 12.706.
        let (value, interval) = mean(&[(0.0, 9.0), (10.0, 1.0)]).unwrap();
        assert!(value == 1.0 && (interval.unwrap()[1] - 1.0 - 12.706 * 1.8).abs() < 1e-9);
        assert_eq!([mean(&[]), mean(&[(2.0, 1.0)])], [None, Some((2.0, None))]);
    }

    #[test]
    fn three_layouts_give_students_interval_and_one_gives_none() {
        // The logarithms have a mean of 0.1 and a deviation of 0.01. 4.303 / sqrt(3) is 2.484.
        let [low, high] = interval(&[0.09, 0.1, 0.11].map(f64::exp)).unwrap().map(f64::ln);
        assert!((low - 0.07516).abs() < 1e-5 && (high - 0.12484).abs() < 1e-5, "{low} {high}");
        assert_eq!([interval(&[]), interval(&[1.1])], [None; 2]);
        let outlier: Vec<_> = [1.0; 30].into_iter().chain([2.0]).collect();
        assert_eq!(interval(&outlier).unwrap()[1], 2.0);
    }
}
