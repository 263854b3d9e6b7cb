//! The unit's part in comparisons, profiles and the evaluation.

mod demo;
mod evaluation;

use linux::heap::Heap;
use serde::{Deserialize, Serialize};
use simulator::{Counts, Options, Storage};
use study::Chapter;
use study::compare::{Comparison, Entry, Grid, is_on_hardware};
use study::report::number::{grouped, percent, ratio};
use study::report::{Section, Table};
use study::sweep::Row;
use timing::Config;
use timing::parameters::Parameter;

pub use self::demo::VERB;
use crate::parameters::{BYPASS, PARAMETERS, REMOTE_FREE};
use crate::timer::AacStats;
use crate::{Stats, blueprint, little_use};

/// A rate is a fraction of 1, and is missing if there was nothing to count.
#[derive(Serialize)]
struct Rates {
    allocs: u64,
    frees: u64,
    hot_alloc_hit_rate: Option<f64>,
    hot_free_hit_rate: Option<f64>,
    aac_hit_rate: Option<f64>,
    alloc_list_rate: Option<f64>,
    free_list_rate: Option<f64>,
    /// Of the unit's slots.
    fragmentation: Option<f64>,
}

impl Rates {
    fn of(counts: &Counts) -> Self {
        let unit @ Stats { allocs, frees, .. } = Stats::of(counts);
        let aac = counts.timed(|timing| AacStats::deserialize(timing.added.get("aac")?).ok());
        Self {
            allocs,
            frees,
            hot_alloc_hit_rate: ratio(unit.hot_alloc_hits, allocs),
            hot_free_hit_rate: ratio(unit.hot_free_hits, frees),
            aac_hit_rate: aac.and_then(|aac| ratio(aac.hits, aac.accesses)),
            alloc_list_rate: ratio(unit.alloc_list_operations, allocs),
            free_list_rate: ratio(unit.free_list_operations, frees),
            fragmentation: (allocs > 0).then(|| unit.fragmentation()),
        }
    }
}

pub struct Memento;

impl Chapter for Memento {
    fn figures(&self, counts: &Counts) -> Option<serde_json::Value> {
        Some(serde_json::json!(Rates::of(counts)))
    }

    fn hardware_allocs(&self, counts: &Counts) -> u64 {
        Stats::of(counts).allocs
    }

    fn caveat(&self, counts: &Counts, heap: &Heap) -> Option<String> {
        little_use(Stats::of(counts).allocs, counts.instructions).filter(|_| is_on_hardware(heap))
    }

    fn profile_warning(&self, counts: &Counts, heap: &Heap) -> Option<String> {
        let is_front_end = matches!(heap, Heap::Own(own) if own.is_front_end);
        let warning = "the program uses obj.alloc itself, and objects that bypass malloc are left out: \
                       --heap system sends them to its software allocator";
        (Stats::of(counts).allocs > 0 && !is_front_end).then(|| warning.into())
    }

    fn applies(&self, parameter: &Parameter, options: &Options) -> Option<bool> {
        let batches = options.timing.as_ref().is_some_and(|config| config.get(&REMOTE_FREE) != 0);
        let is_used = batches || !parameter.key.starts_with("memento.batch");
        PARAMETERS.contains(parameter).then(|| is_used && is_on_hardware(&options.heap))
    }

    fn bypass(&self) -> Option<&'static Parameter> {
        Some(&BYPASS)
    }

    fn summarise(&self, grid: &mut Grid) {
        if is_used(grid.heaps) {
            grid.count("obj.alloc", |figures| figures.hardware_allocs);
        }
    }

    fn sections(&self, comparison: &Comparison, is_full: bool) -> Vec<Section> {
        if !is_full || !is_used(&comparison.heaps) {
            return Vec::new();
        }
        let mut grid = Grid::new(&comparison.heaps);
        let rates = |entry: &Entry| Rates::of(entry.run.scoped(comparison.scope));
        grid.count("obj.alloc", |figures| figures.hardware_allocs);
        grid.amount("obj.free", |entry| rates(entry).frees as f64, |frees| grouped(frees as u64));
        grid.rate("HOT hits, alloc", |entry| rates(entry).hot_alloc_hit_rate);
        grid.rate("HOT hits, free", |entry| rates(entry).hot_free_hit_rate);
        grid.rate("AAC hits", |entry| rates(entry).aac_hit_rate);
        grid.rate("List operations, alloc", |entry| rates(entry).alloc_list_rate);
        grid.rate("List operations, free", |entry| rates(entry).free_list_rate);
        grid.rate("Fragmentation of slots", |entry| rates(entry).fragmentation);
        let note = "The HOT is the Hardware Object Table, and the AAC the Arena Allocation Cache. \
                    Fragmentation is the share of the arenas' slots that hold no object.";
        vec![grid.section("Memento unit", note, Vec::new()), storage(&comparison.config)]
    }

    fn columns(&self, counts: &Counts) -> Vec<(&'static str, String)> {
        let rates = Rates::of(counts);
        vec![
            ("HOT hits: alloc", percent(rates.hot_alloc_hit_rate)),
            ("free", percent(rates.hot_free_hit_rate)),
        ]
    }

    fn evaluation(&self, rows: &[Row]) -> Vec<Section> {
        evaluation::sections(rows)
    }
}

fn storage(config: &Config) -> Section {
    let mut table = Table::new(["", "Bits", "Area, estimated", "Power, estimated"]);
    for Storage { name, bits, estimates } in blueprint::storage(config) {
        let [area, power] = estimates.unwrap_or_default();
        table.row(name, [grouped(bits), format!("{area:.4} mm²"), format!("{power:.2} mW")]);
    }
    let note =
        "Area and power are those of the paper's Table 3, for 22 nm, in proportion to the bits.";
    Section::new("Cost of the unit", note, table)
}

fn is_used(heaps: &[Entry]) -> bool {
    heaps.iter().any(|entry| entry.figures.hardware_allocs > 0)
}
