//! What a core for the allocator costs and saves, after section 4 of NextGen-Malloc's paper.

use serde_json::Value;

use super::{Comparison, Entry, count};
use crate::study::report::number::{NONE, grouped, percent, ratio};
use crate::study::report::{Section, Table};

// The paper's estimate.
const ATOMICS_A_CALL: f64 = 4.0;
const ATOMIC_CYCLES: f64 = 67.0;
const MISS_CYCLES: f64 = 214.0;

/// A run's harts, each with whether it is the service's.
fn harts(stats: &Value) -> impl Iterator<Item = (&Value, bool)> {
    let all = stats["timing"]["harts"].as_array().map_or(&[][..], Vec::as_slice);
    let has_service = count(stats, "/offload/service_instructions") > 0;
    all.iter().enumerate().map(move |(index, hart)| (hart, has_service && index + 1 == all.len()))
}

/// A count of each hart, summed over those of the application.
pub fn of_application(stats: &Value, pointer: &str) -> u64 {
    harts(stats).filter(|(_, is_service)| !is_service).map(|(hart, _)| count(hart, pointer)).sum()
}

impl Comparison {
    pub(super) fn offloaded(&self) -> impl Iterator<Item = &Entry> {
        self.heaps.iter().filter(|entry| entry.run.stats["offload"].is_object())
    }

    /// None unless a heap is offloaded.
    pub(super) fn offload_sections(&self) -> Vec<Section> {
        let mut sections: Vec<_> = self.offloaded().map(|entry| self.offload(entry)).collect();
        if !sections.is_empty() {
            sections.push(self.misses());
        }
        sections
    }

    fn misses(&self) -> Section {
        let mut table = Table::new(["", "Instructions", "LLC", "Data TLB", "Second TLB"]);
        for entry in &self.heaps {
            for (index, (hart, is_service)) in harts(entry.run.scoped(self.scope)).enumerate() {
                let instructions = count(hart, "/instructions");
                let rates = ["/llc_misses", "/dtlb/misses", "/l2tlb/misses"].map(|pointer| {
                    ratio(1000 * count(hart, pointer), instructions)
                        .map_or(NONE.into(), |rate| format!("{rate:.3}"))
                });
                let name = if is_service { "service".into() } else { format!("hart {index}") };
                table.row(
                    format!("{}, {name}", entry.heap),
                    [grouped(instructions)].into_iter().chain(rates),
                );
            }
        }
        let note = "Loads, stores, fetches and the kernel's accesses count alike.".into();
        Section {
            heading: "Misses in 1,000 instructions".into(),
            note,
            table,
            ..Section::default()
        }
    }

    fn offload(&self, entry: &Entry) -> Section {
        let [stats, baseline] = [entry, &self.heaps[0]].map(|entry| entry.run.scoped(self.scope));
        let own = |key: &str| count(stats, &format!("/offload/{key}"));
        let mut table = Table::new(["", "Count", "Share"]);
        for (name, key) in [("Allocations", "allocs"), ("Frees", "frees"), ("Requests", "requests")]
        {
            table.row(name, [grouped(own(key)), String::new()]);
        }
        for (name, key) in [
            ("Cycles spent waiting", "wait_cycles"),
            ("Cycles of the service's work", "service_cycles"),
        ] {
            table.row(name, [grouped(own(key)), percent(ratio(own(key), entry.figures.cycles))]);
        }
        let core_cycles = |stats: &Value| harts(stats).count() as u64 * count(stats, "/cycles");
        let extra = i128::from(core_cycles(stats)) - i128::from(core_cycles(baseline));
        table.row(
            "More cycles on all cores, idle too",
            [
                grouped(extra),
                percent(entry.speedup.map(|_| extra as f64 / core_cycles(baseline) as f64)),
            ],
        );

        let calls = own("allocs").saturating_add(own("frees")) as f64;
        let misses = |stats| {
            (of_application(stats, "/llc_misses") + of_application(stats, "/dtlb/misses")) as f64
        };
        let (needed, saved) = (
            calls * ATOMICS_A_CALL * ATOMIC_CYCLES / MISS_CYCLES,
            misses(baseline) - misses(stats),
        );
        table.row("Misses to save, by the paper", [grouped(needed as i128), String::new()]);
        if entry.speedup.is_some() {
            table.row(
                "Misses saved",
                [grouped(saved as i128), percent((needed > 0.0).then(|| saved / needed))],
            );
        }
        let note = "To break even, the paper has each call save 1.25 LLC and TLB misses: four atomics of 67 cycles, against 214 for a miss.";
        Section {
            heading: format!("Service of {}", entry.heap),
            note: note.into(),
            table,
            ..Section::default()
        }
    }
}
