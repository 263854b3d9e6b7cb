//! A gain as the paper's Figure 9 divides it, with bypass as a part. Only the JSON has it.

use serde::Serialize;

use super::{Entry, Figures, Saved};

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
    pub fn new(baseline: &Entry, without_bypass: &Figures, full: &Entry) -> Self {
        let Saved([application, alloc, free, page_management, kernel, _]) =
            Saved::new(&baseline.figures, without_bypass);
        let saved = |from: &Figures| i128::from(from.cycles) - i128::from(full.figures.cycles);
        let (total, bypass) = (saved(&baseline.figures), saved(without_bypass));
        let remainder = total - (alloc + free + page_management + bypass);
        let idle_and_overlap = remainder - (application + kernel);
        let remainder_parts = Remainder { application, kernel, idle_and_overlap };
        let allocator_seen = baseline.run.stats.timed(|timing| timing.total.cycles.alloc) > 0
            || Figures::of(&full.run.stats).hardware_allocs == 0;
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
