//! A gain as the paper's Figure 9 divides it, with bypass as a part. Only the JSON has it.

use serde::Serialize;
use simulator::Stats;

use super::{Figures, Scope};

/// Cycles saved against the baseline. The five parts add up to `total`.
#[derive(Serialize)]
pub struct Gain {
    pub total: i128,
    pub alloc: i128,
    pub free: i128,
    pub page_management: i128,
    pub bypass: i128,
    pub remainder: i128,
    pub remainder_parts: Remainder,
    /// False if the baseline's allocator has no symbols, so that its work is in the remainder.
    pub allocator_seen: bool,
}

#[derive(Serialize)]
pub struct Remainder {
    pub application: i128,
    pub kernel: i128,
    /// Time spent waiting, and work that several harts did at once.
    pub idle_and_overlap: i128,
}

impl Gain {
    /// Bypass shortens every activity, so the other parts come from the run without it. Taken from
    /// the full run, they would count its savings a second time.
    pub fn new(baseline: &Stats, without_bypass: &Stats, full: &Stats, scope: Scope) -> Self {
        let [before, between, after] =
            [baseline, without_bypass, full].map(|run| Figures::of(scope.of(run)));
        let saved = |from: u64, to: u64| i128::from(from) - i128::from(to);
        let [application, alloc, free, page_management, kernel] =
            std::array::from_fn(|index| saved(before.activities[index], between.activities[index]));
        let (total, bypass) =
            (saved(before.cycles, after.cycles), saved(between.cycles, after.cycles));
        let remainder = total - (alloc + free + page_management + bypass);
        let idle_and_overlap = remainder - (application + kernel);
        let remainder_parts = Remainder { application, kernel, idle_and_overlap };
        let allocator_seen = baseline.timed(|timing| timing.total.cycles.alloc) > 0
            || Figures::of(full).hardware_allocs == 0;
        Self {
            total,
            alloc,
            free,
            page_management,
            bypass,
            remainder,
            remainder_parts,
            allocator_seen,
        }
    }
}
