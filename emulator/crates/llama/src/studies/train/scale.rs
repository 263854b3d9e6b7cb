//! Chooses the shortest lifetime class, and so all boundaries, from the training profiles alone.
//!
//! A huge page is held until the last of its objects dies. So boundaries are good if they keep the
//! stacks that allocate many bytes apart from those whose objects live much longer.

use std::collections::BTreeMap;

use linux::census::Stack;
use llama_abi::CLASSES;
use serde::Serialize;

use super::examples::label;
use crate::{BASES, USUAL_BASE};

const HUGE_PAGE: f64 = (2 << 20) as f64;
/// Estimates that are closer than this are alike.
const TIE: f64 = 1.01;

#[derive(Clone, Copy, Serialize)]
pub struct Scale {
    pub base_nanos: u64,
    /// The estimate of the memory that it would hold, over the least of any scale.
    pub held: f64,
}

/// The objects of one class.
#[derive(Default)]
struct Class {
    bytes: f64,
    /// By their nanoseconds.
    lifetimes: BTreeMap<u64, f64>,
}

impl Class {
    /// The mean time for which a page is held, if its objects are drawn at random from the class.
    fn holding_time(&self) -> f64 {
        let share = (HUGE_PAGE / self.bytes).min(1.0);
        let (mut alive, mut time, mut before) = (self.lifetimes.values().sum::<f64>(), 0.0, 0);
        for (&nanos, count) in &self.lifetimes {
            // The number alive on one page is about Poisson's, so this is the chance of any.
            time += (nanos - before) as f64 * -(-share * alive).exp_m1();
            (alive, before) = (alive - count, nanos);
        }
        time
    }
}

/// Bytes times nanoseconds, over a run that lasts for `horizon`. It leaves recycling out.
fn held(stacks: &[&Stack], base: u64, horizon: u64) -> f64 {
    let mut classes: [Class; CLASSES] = Default::default();
    for stack in stacks {
        let class = &mut classes[usize::from(label(stack, base))];
        class.bytes += stack.bytes as f64;
        let freed = stack.lifetimes.values().fold(0, |sum: u64, &count| sum.saturating_add(count));
        let kept = (&horizon, &stack.allocations.saturating_sub(freed));
        for (&nanos, &count) in stack.lifetimes.iter().chain([kept]) {
            *class.lifetimes.entry(nanos).or_default() += count as f64;
        }
    }
    // Each class that is in use also keeps a page open.
    let used = classes.iter().filter(|class| !class.lifetimes.is_empty());
    used.map(|class| class.bytes * class.holding_time() + HUGE_PAGE * horizon as f64).sum()
}

/// Every base that has one digit, as a profile's lifetimes do, the shortest first.
pub fn all(stacks: &[&Stack]) -> Vec<Scale> {
    let longest = stacks.iter().filter_map(|stack| stack.lifetimes.keys().next_back()).max();
    let horizon = longest.copied().unwrap_or(0).max(1);
    let bases = (0..=10).flat_map(|power| (1..10).map(move |digit| digit * 10u64.pow(power)));
    let estimates =
        bases.filter(|base| BASES.contains(base)).map(|base| (base, held(stacks, base, horizon)));
    let estimates = Vec::from_iter(estimates);
    let least = estimates.iter().map(|own| own.1).fold(f64::INFINITY, f64::min);
    estimates
        .into_iter()
        .map(|(base_nanos, held)| Scale { base_nanos, held: held / least })
        .collect()
}

/// Of those that would hold least, the nearest to the usual base.
pub fn best(scales: &[Scale]) -> u64 {
    let distance = |base: &u64| (*base as f64 / USUAL_BASE as f64).ln().abs();
    let good = scales.iter().filter(|scale| scale.held <= TIE).map(|scale| scale.base_nanos);
    good.min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(USUAL_BASE)
}
