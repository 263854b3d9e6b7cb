//! A set of numbers in order, at little over eight bytes each. A `BTreeSet` takes twice as many.

use std::collections::BTreeMap;

/// A run is split at this length.
const RUN: usize = 256;

/// Each run is filed under a bound that none of its numbers is above, and every later one is.
#[derive(Clone, Default)]
pub struct Sorted(BTreeMap<u64, Vec<u64>>);

impl Sorted {
    pub fn insert(&mut self, number: u64) {
        let run = match self.0.range_mut(number..).next() {
            Some((_, run)) => run,
            None => self.0.entry(u64::MAX).or_default(),
        };
        let Err(at) = run.binary_search(&number) else { return };
        if run.len() == run.capacity() {
            run.reserve_exact(RUN / 16);
        }
        run.insert(at, number);
        if run.len() == RUN {
            // The half that is growing keeps the room. To shrink it would leave holes in the host's heap.
            let bound = run[RUN / 2 - 1];
            let lower = if at < RUN / 2 {
                let upper = run.split_off(RUN / 2);
                std::mem::replace(run, upper)
            } else {
                run.drain(..RUN / 2).collect()
            };
            self.0.insert(bound, lower);
        }
    }

    pub fn remove(&mut self, number: u64) {
        let Some((&bound, run)) = self.0.range_mut(number..).next() else { return };
        if let Ok(at) = run.binary_search(&number) {
            run.remove(at);
        }
        if run.is_empty() {
            self.0.remove(&bound);
        } else if 2 * run.len() + RUN / 8 < run.capacity() {
            run.shrink_to_fit();
        }
    }

    /// Those from `least` on.
    pub fn onward(&self, least: u64) -> impl Iterator<Item = u64> {
        let runs = self.0.range(least..);
        runs.flat_map(move |(_, run)| &run[run.partition_point(|&n| n < least)..]).copied()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_holds_what_a_plain_set_holds() {
        let (mut ours, mut plain) = (Sorted::default(), BTreeSet::new());
        for step in 0..30_000u64 {
            let number = step * step % 4001;
            if (step / 5000).is_multiple_of(2) {
                ours.insert(number);
                plain.insert(number);
            } else {
                ours.remove(number);
                plain.remove(&number);
            }
            assert!(
                ours.onward(step % 4001).take(3).eq(plain.range(step % 4001..).take(3).copied())
            );
        }
    }
}
