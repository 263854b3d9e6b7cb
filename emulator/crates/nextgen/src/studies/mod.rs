//! What a core for the allocator costs and saves, after section 4 of NextGen-Malloc's paper.

mod evaluation;

use linux::heap::Heap;
use simulator::{Counts, Options};
use study::Chapter;
use study::compare::{Comparison, Entry, of_application, with_service};
use study::report::number::{NONE, grouped, percent, ratio};
use study::report::{Section, Table};
use study::sweep::Row;
use timing::parameters::Parameter;

use crate::HEAP;
use crate::parameters::{OFFLOAD_CORE, PARAMETERS};
use crate::service::Stats;

// The paper's estimate.
const ATOMICS_A_CALL: f64 = 4.0;
const ATOMIC_CYCLES: f64 = 67.0;
const MISS_CYCLES: f64 = 214.0;

fn stats_of(counts: &Counts) -> Option<Stats> {
    counts.part(HEAP.name)
}

pub struct NextGen;

impl Chapter for NextGen {
    fn polling_cycles(&self, counts: &Counts) -> u64 {
        stats_of(counts).map_or(0, |own| own.wait_cycles)
    }

    fn has_service(&self, counts: &Counts) -> bool {
        stats_of(counts).is_some_and(|own| own.service_instructions > 0)
    }

    fn caveat(&self, counts: &Counts, _: &Heap) -> Option<String> {
        (stats_of(counts)?.allocs == 0).then(|| "no allocation reached the offloaded heap".into())
    }

    fn applies(&self, parameter: &Parameter, options: &Options) -> Option<bool> {
        let is_small = options.timing.as_ref().is_some_and(|config| config.get(&OFFLOAD_CORE) != 0);
        PARAMETERS.contains(parameter).then(|| is_small && options.heap == Heap::Own(&HEAP))
    }

    fn sections(&self, comparison: &Comparison, _: bool) -> Vec<Section> {
        let offloaded =
            comparison.heaps.iter().filter(|entry| stats_of(&entry.run.stats).is_some());
        let mut sections = Vec::from_iter(offloaded.map(|entry| service(comparison, entry)));
        sections.extend((!sections.is_empty()).then(|| misses(comparison)));
        sections
    }

    fn group(&self) -> Option<&'static str> {
        Some("Offload")
    }

    fn evaluation(&self, rows: &[Row]) -> Vec<Section> {
        evaluation::sections(rows)
    }
}

fn misses(comparison: &Comparison) -> Section {
    let mut table = Table::new(["", "Instructions", "LLC", "Data TLB", "Second TLB"]);
    for entry in &comparison.heaps {
        for (index, (hart, is_service)) in
            with_service(entry.run.scoped(comparison.scope)).enumerate()
        {
            let instructions = hart.instructions;
            let rates = [hart.llc_misses, hart.dtlb.misses, hart.l2tlb.misses].map(|misses| {
                ratio(1000 * misses, instructions).map_or(NONE.into(), |rate| format!("{rate:.3}"))
            });
            let name = if is_service { "service".into() } else { format!("hart {index}") };
            let cells = [grouped(instructions)].into_iter().chain(rates);
            table.row(format!("{}, {name}", entry.heap), cells);
        }
    }
    let note = "Loads, stores, fetches and the kernel's accesses count alike.";
    Section::new("Misses in 1,000 instructions", note, table)
}

fn service(comparison: &Comparison, entry: &Entry) -> Section {
    let [stats, baseline] =
        [entry, &comparison.heaps[0]].map(|entry| entry.run.scoped(comparison.scope));
    let own = stats_of(stats).unwrap_or_default();
    let mut table = Table::new(["", "Count", "Share"]);
    let mut row = |name: &str, count: i128, share| table.row(name, [grouped(count), share]);
    row("Allocations", own.allocs.into(), String::new());
    row("Frees", own.frees.into(), String::new());
    row("Requests", own.requests.into(), String::new());
    let of_run = |cycles| percent(ratio(cycles, entry.figures.cycles));
    row("Cycles spent waiting", own.wait_cycles.into(), of_run(own.wait_cycles));
    row("Cycles of the service's work", own.service_cycles.into(), of_run(own.service_cycles));
    let core_cycles = |stats: &Counts| with_service(stats).count() as u64 * stats.elapsed();
    let extra = i128::from(core_cycles(stats)) - i128::from(core_cycles(baseline));
    let share = entry.speedup.map(|_| extra as f64 / core_cycles(baseline) as f64);
    row("More cycles on all cores, idle too", extra, percent(share));

    let calls = own.allocs.saturating_add(own.frees) as f64;
    let misses = |stats| of_application(stats, |hart| hart.llc_misses + hart.dtlb.misses) as f64;
    let (needed, saved) =
        (calls * ATOMICS_A_CALL * ATOMIC_CYCLES / MISS_CYCLES, misses(baseline) - misses(stats));
    row("Misses to save, by the paper", needed as i128, String::new());
    if entry.speedup.is_some() {
        row("Misses saved", saved as i128, percent((needed > 0.0).then(|| saved / needed)));
    }
    let note = "To break even, the paper has each call save 1.25 LLC and TLB misses: four atomics of 67 cycles, against 214 for a miss.";
    Section::new(format!("Service of {}", entry.heap), note, table)
}
