//! Percentiles of any number of times, in bounded memory.

use std::collections::BTreeMap;

/// Counts by the nanoseconds, rounded down to four digits.
#[derive(Default)]
pub struct Latencies(BTreeMap<u64, u64>);

impl Latencies {
    pub fn add(&mut self, nanos: u64) {
        let unit = 10u64.pow(nanos.checked_ilog10().unwrap_or(0).saturating_sub(3));
        *self.0.entry(nanos / unit * unit).or_default() += 1;
    }

    /// The least time that so many in a hundred do not exceed.
    pub fn percentile(&self, percent: u64) -> Option<u64> {
        let (all, mut seen) = (self.0.values().sum::<u64>(), 0);
        let enough = |(_, count): &(&u64, &u64)| {
            seen += **count;
            100 * seen >= percent * all
        };
        self.0.iter().find(enough).map(|(&nanos, _)| nanos)
    }
}
