//! Memory against live bytes, after section 9.1 of LLAMA's paper.

use serde::Deserialize;
use serde_json::Value;

use super::tables::Grid;
use super::{Comparison, Entry, Scope, count, of_application};
use crate::census::{FootprintStats, Level};
use crate::study::report::number::{grouped, mebibytes, percent, ratio, times};
use crate::study::report::{Curve, Plot, Section, Table};

pub fn footprint_of(stats: &Value) -> Option<FootprintStats> {
    FootprintStats::deserialize(&stats["footprint"]).ok()
}

/// The share of the baseline's fragmentation that is gone, where each holds so many bytes.
pub fn reduction([own, baseline]: [(u64, Level); 2]) -> Option<f64> {
    let wasted = |(bytes, level): (u64, Level)| bytes.saturating_sub(level.live);
    ratio(wasted(own), wasted(baseline)).map(|left| 1.0 - left)
}

/// A run's resident and live bytes over time.
pub fn footprint_plot(title: &str, footprint: &FootprintStats) -> Plot {
    let curve = |name: &str, index: usize| Curve {
        name: name.into(),
        points: footprint
            .samples
            .iter()
            .map(|sample| (sample[0] as f64, sample[index] as f64))
            .collect(),
    };
    Plot {
        title: title.into(),
        spell_x: |nanos| format!("{:.1} ms", nanos / 1e6),
        spell_y: mebibytes,
        curves: vec![curve("Footprint", 2), curve("Live", 1)],
    }
}

impl Comparison {
    fn footprint(&self, entry: &Entry) -> Option<FootprintStats> {
        footprint_of(entry.run.scoped(self.scope))
    }

    /// None unless every run counted its objects.
    pub(super) fn footprint_sections(&self) -> Vec<Section> {
        let Some(all) =
            self.heaps.iter().map(|entry| self.footprint(entry)).collect::<Option<Vec<_>>>()
        else {
            return Vec::new();
        };
        let mut grid = Grid::new(&self.heaps);
        let bytes = |entry: &Entry, pointer: &str| {
            count(&entry.run.scoped(self.scope)["footprint"], pointer)
        };
        for (name, pointer) in [
            ("Final live bytes", "/final/live"),
            ("Final footprint", "/final/resident"),
            ("Final huge pages with objects", "/final/occupied"),
            ("Mean live bytes", "/mean/live"),
            ("Mean footprint", "/mean/resident"),
            ("Peak footprint", "/peak/resident"),
        ] {
            grid.amount(name, |entry| bytes(entry, pointer) as f64, mebibytes);
        }
        let over_live = |entry: &Entry| {
            times(ratio(bytes(entry, "/mean/resident"), bytes(entry, "/mean/live")))
        };
        grid.row("Mean footprint over live", over_live, |_| String::new());
        let wasted = |entry: &Entry| {
            bytes(entry, "/final/resident").saturating_sub(bytes(entry, "/final/live"))
        };
        grid.amount("Final fragmentation", |entry| wasted(entry) as f64, mebibytes);
        for (name, pointer) in
            [("Data TLB misses", "/dtlb/misses"), ("Second TLB misses", "/l2tlb/misses")]
        {
            let misses =
                |entry: &Entry| of_application(entry.run.scoped(self.scope), pointer) as f64;
            grid.amount(name, misses, |misses| grouped(misses as u64));
        }
        let until = if self.scope == Scope::Roi { "the region of interest" } else { "the run" };
        let note = format!(
            "From the start to the end of {until}. The footprint is all memory that no file stands behind, and \
             fragmentation is what of that is not live. A baseline has huge pages only with --set os.huge_pages=always."
        );
        let plots = self
            .heaps
            .iter()
            .zip(&all)
            .map(|(entry, footprint)| footprint_plot(&entry.heap, footprint));
        let section =
            Section { plots: plots.collect(), ..grid.section("Footprint", &note, Vec::new()) };
        [section]
            .into_iter()
            .chain(self.heaps.iter().filter_map(|entry| self.lifetime(entry)))
            .collect()
    }

    fn lifetime(&self, entry: &Entry) -> Option<Section> {
        let stats = entry.run.scoped(self.scope).get("lifetime")?;
        let mut table = Table::new(["", "Count", "Of allocations"]);
        for (name, pointer) in [
            ("Allocations", "/allocs"),
            ("Stack walks", "/stack_walks"),
            ("Runs of the LSTM", "/inferences"),
            ("Rechecks that disagreed", "/disagreements"),
            ("Spans recycled by lines", "/recycled_spans"),
            ("Blocks recycled", "/recycled_blocks"),
            ("Huge pages opened", "/pages_opened"),
            ("Huge pages returned", "/pages_released"),
            ("Promotions", "/promotions"),
            ("Demotions", "/demotions"),
        ] {
            table.row(
                name,
                [
                    grouped(count(stats, pointer)),
                    percent(ratio(count(stats, pointer), count(stats, "/allocs"))),
                ],
            );
        }
        Some(Section { heading: format!("Work of {}", entry.heap), table, ..Section::default() })
    }
}

/// Why the figures of a run on the lifetime heap are not what they seem.
pub fn lifetime_caveat(stats: &Value) -> Option<&'static str> {
    let own = stats.get("lifetime")?;
    if count(own, "/allocs") == 0 {
        Some("no allocation reached the lifetime heap")
    } else if 100 * count(own, "/oracle_misses") > count(own, "/allocs") {
        Some("its oracle did not know over 1% of the objects")
    } else {
        (own["predictor"] == "none").then_some("it had no model")
    }
}
