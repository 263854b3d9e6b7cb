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

/// The 95% confidence interval of the geometric mean, widened to hold every sample, since a
/// reported speedup is that of one layout.
pub fn interval(speedups: &[f64]) -> Option<[f64; 2]> {
    let degrees = speedups.len().checked_sub(1).filter(|&degrees| degrees > 0)?;
    let (count, logs) = (speedups.len() as f64, speedups.iter().map(|speedup| speedup.ln()));
    let mean = geometric_mean(speedups).ln();
    let variance = logs.map(|log| (log - mean).powi(2)).sum::<f64>() / degrees as f64;
    let reach = student(degrees) * (variance / count).sqrt();
    Some(range(speedups.iter().copied().chain([(mean - reach).exp(), (mean + reach).exp()])))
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
    values.fold([f64::INFINITY, 0.0], |[low, high], value| [low.min(value), high.max(value)])
}

pub fn holds_one([low, high]: [f64; 2]) -> bool {
    (low..=high).contains(&1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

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
