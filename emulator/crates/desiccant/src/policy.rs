//! When Desiccant is active and which instance it picks, as in sections 4.2, 4.3 and 4.5.

use rustc_hash::FxHashMap;
use serde::Serialize;

pub const SECOND: u64 = 1_000_000_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Policy {
    #[default]
    Vanilla,
    Eager,
    Desiccant,
}

impl Policy {
    pub const NAMED: [(&str, Self); 3] =
        [("vanilla", Self::Vanilla), ("eager", Self::Eager), ("desiccant", Self::Desiccant)];

    pub fn name(self) -> &'static str {
        Self::NAMED[self as usize].0
    }
}

/// Thresholds are shares of the platform's memory.
#[derive(Clone, Copy, Serialize)]
pub struct Settings {
    /// What an eviction brings it down to.
    pub threshold: f64,
    /// In each second without one.
    pub rise: f64,
    pub ceiling: f64,
    /// The nanoseconds that an instance must have been frozen.
    pub timeout: u64,
    pub unmap: bool,
}

impl Default for Settings {
    /// The paper gives only the first.
    fn default() -> Self {
        Self { threshold: 0.6, rise: 0.01, ceiling: 0.9, timeout: SECOND, unmap: true }
    }
}

/// Sums over the reclaims of some instances.
#[derive(Clone, Copy, Default)]
pub struct History {
    reclaims: u64,
    live: u64,
    nanos: u64,
    /// For one instance, its estimate as of its last reclaim.
    throughput: u128,
}

impl History {
    /// The bytes in a second that reclaiming a heap of this size should free.
    fn estimate(&self, heap: u64) -> Option<u128> {
        let garbage = heap.saturating_sub(self.live.checked_div(self.reclaims)?);
        let nanos = (self.nanos / self.reclaims).max(1);
        Some(u128::from(garbage) * u128::from(SECOND) / u128::from(nanos))
    }
}

#[derive(Default)]
pub struct Desiccant {
    settings: Settings,
    last_eviction: u64,
    /// Of each function's living instances.
    functions: FxHashMap<usize, History>,
    /// The living instances that have been reclaimed, and the sum of their throughputs.
    profiled: u128,
    throughputs: u128,
}

impl Desiccant {
    pub fn new(settings: Settings) -> Self {
        Self { settings, ..Self::default() }
    }

    pub fn note_eviction(&mut self, now: u64) {
        self.last_eviction = now;
    }

    pub fn threshold(&self, now: u64) -> f64 {
        let Settings { threshold, rise, ceiling, .. } = self.settings;
        (threshold + rise * ((now - self.last_eviction) as f64 / SECOND as f64))
            .min(ceiling.max(threshold))
    }

    /// By the instance's own reclaims, or else those of its function, or else the mean of all.
    pub fn estimate(&self, function: usize, own: &History, heap: u64) -> u128 {
        let by_function = || self.functions.get(&function)?.estimate(heap);
        let of_all = self.throughputs.checked_div(self.profiled);
        own.estimate(heap).or_else(by_function).or(of_all).unwrap_or(0)
    }

    /// A reclaim of a heap of `heap` bytes found `live` of them, and took `nanos`.
    pub fn record(&mut self, function: usize, own: &mut History, heap: u64, live: u64, nanos: u64) {
        self.forget(function, own);
        (own.reclaims, own.live, own.nanos) =
            (own.reclaims + 1, own.live.saturating_add(live), own.nanos + nanos);
        own.throughput = own.estimate(heap).unwrap_or(0);
        let all = self.functions.entry(function).or_default();
        (all.reclaims, all.live, all.nanos) =
            (all.reclaims + own.reclaims, all.live.saturating_add(own.live), all.nanos + own.nanos);
        (self.profiled, self.throughputs) = (self.profiled + 1, self.throughputs + own.throughput);
    }

    /// An instance's profiles go with it.
    pub fn forget(&mut self, function: usize, own: &History) {
        if let Some(all) = self.functions.get_mut(&function).filter(|_| own.reclaims > 0) {
            all.reclaims -= own.reclaims;
            all.live = all.live.saturating_sub(own.live);
            all.nanos -= own.nanos;
            self.profiled -= 1;
            self.throughputs -= own.throughput;
        }
    }
}
