//! The interval of a speedup: how far it depends on the layout of memory.

/// Layouts for each heap, unless the user says otherwise.
pub const RUNS: u64 = 3;
pub const MAX_RUNS: u64 = 100;

/// Words to stand beside a speedup whose interval holds 1.
pub const WITHIN: &str = "the difference is within its interval";

/// The 97.5th percentile of Student's t.
fn quantile(degrees: usize) -> f64 {
    // From five degrees on, the Cornish-Fisher expansion is right to three decimals.
    const TERMS: [f64; 5] = [1.959_964, 2.372_272, 2.822_5, 2.555_85, 1.589_5];
    let expansion = || TERMS.iter().rev().fold(0.0, |sum, term| sum / degrees as f64 + term);
    [12.706, 4.303, 3.182, 2.776].get(degrees - 1).copied().unwrap_or_else(expansion)
}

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
    let reach = quantile(degrees) * (variance / count).sqrt();
    Some(range(speedups.iter().copied().chain([(mean - reach).exp(), (mean + reach).exp()])))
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
    fn quantiles_are_those_of_the_tables() {
        for (degrees, expected) in [(2, 4.303), (5, 2.571), (10, 2.228), (30, 2.042), (99, 1.984)] {
            assert!((quantile(degrees) - expected).abs() < 1e-3, "{degrees}");
        }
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
