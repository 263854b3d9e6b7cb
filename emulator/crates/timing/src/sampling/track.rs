//! The schedule of warm-ups, windows and skims in one part of a run, and the estimate that it gives.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::Rng;

use super::counters::{Counters, Rates};
use crate::Config;

/// `sample.skim` holds after so many instructions. It grows with their square root. It is for the
/// phases of a program that no window has met yet.
const REFERENCE: u64 = 1 << 30;
/// `sample.error` holds for a run of so many or more.
const HORIZON: u64 = 2_000_000_000;
/// Under fast-forward, a skim is so many times all that went before it, up to [`LONGEST_SPARSE`].
const SPARSE_GROWTH: u64 = 3;
const LONGEST_SPARSE: u64 = 1 << 24;
/// The kernel's waits for its code are a guess in a skim. If they were over a tenth of its time,
/// so many times its length is timed after it. That costs little, for the kernel is timed anyway.
const AFTER_KERNEL: u64 = 9;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Phase {
    #[default]
    Exact,
    /// Timed, but no model for a skim: the pipeline and the small caches are still filling.
    WarmUp,
    Window,
    Skim,
}

#[derive(Default)]
pub struct Track {
    is_sparse: bool,
    pub phase: Phase,
    /// The instructions of the phase that have run, and those that have not.
    pub done: u64,
    pub left: u64,
    /// Those of all earlier phases.
    seen: u64,
    pub window: Counters,
    pub rates: Rates,
    /// The ticks that skims have been given.
    pub ticks: u64,
    /// Those that the kernel has waited for its code in them, and both as the present phase began.
    pub kernel_waits: u64,
    before: (u64, u64),
    /// The variance of the latest window's ticks for an instruction, and that of all earlier skims' ticks.
    doubt: f64,
    variance: f64,
    /// The instructions that the windows so far stand for, and the sums of their paces and doubts over these.
    covered: f64,
    paces: f64,
    doubts: f64,
}

impl Track {
    pub fn dense(exact: u64) -> Self {
        Self { left: exact, ..Self::default() }
    }

    pub fn sparse() -> Self {
        Self { is_sparse: true, ..Self::default() }
    }

    pub fn pass(&mut self, instructions: u64) {
        (self.done, self.left) = (self.done + instructions, self.left - instructions);
    }

    pub fn variance(&self) -> f64 {
        let skimmed = if self.phase == Phase::Skim { self.done as f64 } else { 0.0 };
        self.variance + self.doubt * skimmed * skimmed
    }

    /// Begins the next phase.
    pub fn advance(&mut self, config: &Config, error: u64, random: &mut ChaCha8Rng) {
        (self.variance, self.seen) = (self.variance(), self.seen + self.done);
        let (ticks, waits) = std::mem::replace(&mut self.before, (self.ticks, self.kernel_waits));
        let was_guessed = !self.is_sparse && self.kernel_waits - waits > (self.ticks - ticks) / 10;
        (self.phase, self.left) = match self.phase {
            Phase::Skim if was_guessed => (Phase::Exact, AFTER_KERNEL * self.done),
            Phase::Exact | Phase::Skim => (Phase::WarmUp, config.sample_warm_up),
            Phase::WarmUp => (Phase::Window, config.sample_window),
            Phase::Window => {
                let rates = Rates::new(&std::mem::take(&mut self.window), self.done);
                // Neighbours show the spread that matters. The slow drift of a program is followed.
                self.doubt = (rates.pace() - self.rates.pace()).powi(2) / 2.0;
                self.rates = rates;
                let (phase, mean) = self.after_window(config, error);
                // A fixed length might keep step with a loop.
                let length = mean / 2 + random.next_u64() % (mean + 1);
                self.covered += length as f64;
                self.paces += self.rates.pace() * length as f64;
                self.doubts += self.doubt * length as f64;
                (phase, length)
            }
        };
        self.done = 0;
    }

    /// The next phase and its mean length, for an `error` in thousandths.
    fn after_window(&self, config: &Config, error: u64) -> (Phase, u64) {
        if self.is_sparse {
            return (Phase::Skim, (SPARSE_GROWTH * self.seen).min(LONGEST_SPARSE));
        }
        // Much shorter skims would cost more than timing them.
        let least = 2 * (config.sample_warm_up + config.sample_window);
        let most = config.sample_skim * self.seen.isqrt() / REFERENCE.isqrt();
        // Skims of a length L over N instructions add a variance of L × N times the mean doubt.
        let deviation = error as f64 / 2000.0 * self.paces / self.covered;
        let horizon = self.seen.max(HORIZON) as f64;
        let enough = match self.doubts {
            0.0 => least,
            doubts => (deviation * deviation * horizon * self.covered / doubts) as u64,
        };
        if enough < least.min(most) {
            (Phase::Exact, least)
        } else {
            (Phase::Skim, enough.min(most))
        }
    }
}
