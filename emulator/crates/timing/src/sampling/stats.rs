//! What a run says of its shortcuts, and the interval of its cycles.

use serde::{Deserialize, Serialize};

/// No number of windows shows what warming gets wrong, so an interval allows this share of the
/// skimmed cycles for it.
const BIAS: f64 = 0.005;
/// It allows this share of the kernel's waits for its code in skims.
const KERNEL_BIAS: f64 = 0.5;
/// It allows so many cycles for each resumption, up to this share of all.
const RESUMPTION: f64 = 300_000.0;
const RESUMPTIONS_SHARE: f64 = 0.1;
/// But each lacks what would have been in flight, which may be two misses to DRAM.
const IN_FLIGHT: f64 = 500.0;

/// How much of a run, or of its region of interest, was estimated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SamplingStats {
    /// The options of the run.
    pub sample: bool,
    pub fast_forward: bool,
    /// The 95% interval of `cycles`.
    pub cycles_interval: [u64; 2],
    pub windows: u64,
    /// The instructions that ran without the model, and the cycles that they were given.
    pub skimmed_instructions: u64,
    pub skimmed_cycles: u64,
    /// The variance of those cycles.
    pub variance: f64,
    /// The cycles that Linux mode's kernel waited for its code in skims.
    pub kernel_wait_cycles: u64,
    /// Instructions that were timed because several harts were busy.
    pub contested_instructions: u64,
    /// Times that timing took over from a skim with no warm-up.
    pub resumptions: u64,
}

impl SamplingStats {
    /// The same, with the interval that belongs to this estimate.
    pub fn around(self, cycles: u64) -> Self {
        let chance = student(self.windows.max(2) as usize - 1) * self.variance.max(0.0).sqrt();
        let cold = (RESUMPTION * self.resumptions as f64).min(RESUMPTIONS_SHARE * cycles as f64);
        let bias = BIAS * self.skimmed_cycles as f64 + KERNEL_BIAS * self.kernel_wait_cycles as f64;
        let reach = (chance + bias + cold.max(self.in_flight())).ceil() as u64;
        Self {
            cycles_interval: [cycles.saturating_sub(reach), cycles.saturating_add(reach)],
            ..self
        }
    }

    fn in_flight(&self) -> f64 {
        IN_FLIGHT * self.resumptions as f64
    }

    /// Whether timing resumed so often in `cycles` that the empty pipelines alone may be 2% of them.
    pub fn is_choppy(&self, cycles: u64) -> bool {
        self.in_flight() > 0.02 * cycles as f64
    }

    /// The options that made it, as a user writes them.
    pub fn options(&self) -> &'static str {
        match (self.sample, self.fast_forward) {
            (true, true) => "--sample --fast-forward",
            (true, false) => "--sample",
            (false, _) => "--fast-forward",
        }
    }
}

/// The 97.5th percentile of Student's t.
pub fn student(degrees: usize) -> f64 {
    // From five degrees on, the Cornish-Fisher expansion is right to three decimals.
    const TERMS: [f64; 5] = [1.959_964, 2.372_272, 2.822_5, 2.555_85, 1.589_5];
    let expansion = || TERMS.iter().rev().fold(0.0, |sum, term| sum / degrees as f64 + term);
    [12.706, 4.303, 3.182, 2.776].get(degrees - 1).copied().unwrap_or_else(expansion)
}

#[test]
fn quantiles_are_those_of_the_tables() {
    for (degrees, expected) in [(2, 4.303), (5, 2.571), (10, 2.228), (30, 2.042), (99, 1.984)] {
        assert!((student(degrees) - expected).abs() < 1e-3, "{degrees}");
    }
}
