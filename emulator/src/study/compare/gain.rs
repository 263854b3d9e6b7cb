//! A gain as the paper's Figure 9 divides it, with bypass as a part. Only the JSON has it.

use serde::Serialize;
use serde_json::Value;

use super::Scope;
use super::run::count;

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
    pub fn new(baseline: &Value, without_bypass: &Value, full: &Value, scope: Scope) -> Self {
        let saved = |from: &Value, to: &Value, pointer: &str| {
            let cycles = |run: &Value| i128::from(count(scope.of(run), pointer));
            cycles(from) - cycles(to)
        };
        let [alloc, free, page_management, application, kernel] =
            ["alloc", "free", "page_management", "application", "kernel"]
                .map(|name| saved(baseline, without_bypass, &format!("/timing/cycles/{name}")));
        let total = saved(baseline, full, "/cycles");
        let bypass = saved(without_bypass, full, "/cycles");
        let remainder = total - (alloc + free + page_management + bypass);
        let idle_and_overlap = remainder - (application + kernel);
        let remainder_parts = Remainder { application, kernel, idle_and_overlap };
        let allocator_seen =
            count(baseline, "/timing/cycles/alloc") > 0 || count(full, "/memento/allocs") == 0;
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
