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
        self.at_rank((percent * self.count()).div_ceil(100))
    }

    /// The 95% interval of the median, by the ranks that a binomial count leaves open.
    pub fn median_interval(&self) -> Option<[u64; 2]> {
        let (count, all) = (self.count(), self.count() as f64);
        let low = ((all - 1.96 * all.sqrt()) / 2.0).round().max(1.0) as u64;
        Some([self.at_rank(low)?, self.at_rank(count + 1 - low)?])
    }

    fn count(&self) -> u64 {
        self.0.values().sum()
    }

    /// The shortest has rank 1.
    fn at_rank(&self, rank: u64) -> Option<u64> {
        let mut seen = 0;
        let enough = |(_, count): &(&u64, &u64)| {
            seen += **count;
            seen >= rank
        };
        self.0.iter().find(enough).map(|(&nanos, _)| nanos)
    }
}

#[test]
fn the_median_of_a_hundred_lies_between_the_40th_and_the_61st() {
    let mut latencies = Latencies::default();
    assert_eq!(latencies.median_interval(), None);
    (1..=100).for_each(|nanos| latencies.add(nanos));
    assert_eq!(latencies.median_interval(), Some([40, 61]));
}
