//! The counters that a window measures and a skim is credited with.

use crate::cache::CacheStats;
use crate::core::Core;
use crate::hierarchy::Hierarchy;
use crate::{ACTIVITIES, Activity};

/// The activities but for idling, three for each of seven caches and TLBs, three of DRAM, and six more.
const COUNTERS: usize = ACTIVITIES - 1 + 3 * 7 + 3 + 6;
/// Rates have so many bits after the point.
const FRACTION: u32 = 24;

#[derive(Clone, Copy)]
pub struct Counters([u64; COUNTERS]);

impl Default for Counters {
    fn default() -> Self {
        Self([0; COUNTERS])
    }
}

/// Visits one core's counters and the shared ones, the ticks first.
#[inline(always)]
fn visit(core: &mut Core, memory: &mut Hierarchy, mut each: impl FnMut(usize, &mut u64)) {
    let caches = &mut memory.private[core.id];
    core.account(core.activity);
    core.fetches.hand_over_hits(&mut caches.l1i);
    core.data.hand_over_hits(&mut caches.l1d);
    let mut index = 0;
    let mut next = |counter: &mut u64| {
        each(index, counter);
        index += 1;
    };
    core.ticks[..Activity::Idle as usize].iter_mut().for_each(&mut next);
    let tlbs = [&mut core.fetches.tlb, &mut core.data.tlb, &mut core.l2tlb];
    for cache in
        [&mut caches.l1i, &mut caches.l1d, &mut caches.l2, &mut memory.llc].into_iter().chain(tlbs)
    {
        let CacheStats { accesses, misses, writebacks } = &mut cache.stats;
        [accesses, misses, writebacks].into_iter().for_each(&mut next);
    }
    memory.dram.counters().into_iter().for_each(&mut next);
    let branches = &mut core.predictor.stats;
    [&mut branches.count, &mut branches.mispredictions].into_iter().for_each(&mut next);
    [&mut caches.llc_misses, &mut caches.prefetches].into_iter().for_each(&mut next);
    [&mut memory.transfers, &mut memory.bypassed_lines].into_iter().for_each(&mut next);
}

impl Counters {
    pub fn read(core: &mut Core, memory: &mut Hierarchy) -> Self {
        let mut all = Self::default();
        visit(core, memory, |index, counter| all.0[index] = *counter);
        all
    }

    pub fn write(&self, core: &mut Core, memory: &mut Hierarchy) {
        visit(core, memory, |index, counter| *counter = self.0[index]);
    }

    pub fn add_difference(&mut self, end: &Self, start: &Self) {
        (0..COUNTERS).for_each(|index| self.0[index] += end.0[index] - start.0[index]);
    }
}

/// Counts for each instruction.
#[derive(Default)]
pub struct Rates(Counters);

fn scaled(rate: u64, instructions: u64) -> u64 {
    ((u128::from(rate) * u128::from(instructions)) >> FRACTION) as u64
}

impl Rates {
    pub fn new(window: &Counters, instructions: u64) -> Self {
        let rate = |count: u64| ((u128::from(count) << FRACTION) / u128::from(instructions)) as u64;
        Self(Counters(window.0.map(rate)))
    }

    fn of_ticks(&self) -> &[u64] {
        &self.0.0[..Activity::Idle as usize]
    }

    /// Ticks for each instruction.
    pub fn pace(&self) -> f64 {
        self.of_ticks().iter().sum::<u64>() as f64 / f64::from(1 << FRACTION)
    }

    /// Those of a skim's first so many instructions. Rounding only this sum keeps a run the same
    /// wherever it is paused.
    fn ticks(&self, instructions: u64) -> u64 {
        self.of_ticks().iter().map(|&rate| scaled(rate, instructions)).sum()
    }

    /// The fewest instructions after the first `done` that take `ticks` more, but at most `left`.
    pub fn reach(&self, done: u64, left: u64, ticks: u64) -> u64 {
        let goal = self.ticks(done).saturating_add(ticks);
        // Each activity rounds down, so the estimate is a few short at most.
        let estimate = ((goal as f64 / self.pace()) as u64).saturating_sub(done + 1);
        (estimate.max(1)..left).find(|more| self.ticks(done + more) >= goal).unwrap_or(left)
    }

    /// Credits a core with a skim's instructions from `from` to `to`, and returns their ticks.
    pub fn credit(&self, core: &mut Core, memory: &mut Hierarchy, from: u64, to: u64) -> u64 {
        let rates = &self.0.0;
        visit(core, memory, |at, counter| {
            *counter += scaled(rates[at], to) - scaled(rates[at], from)
        });
        let ticks = self.ticks(to) - self.ticks(from);
        core.lsq.sit_out(ticks);
        (core.dispatch, core.accounted) = (core.dispatch + ticks, core.accounted + ticks);
        ticks
    }
}
