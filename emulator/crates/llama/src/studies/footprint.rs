//! Memory against live bytes, after section 9.1 of LLAMA's paper.

use linux::census::{FootprintStats, Level};
use study::compare::{Comparison, Entry, Grid, Scope, of_application};
use study::report::number::{grouped, mebibytes, percent, ratio, times};
use study::report::{Curve, Plot, Section, Table};

use super::stats_of;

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

/// None unless every run counted its objects.
pub fn sections(&Comparison { ref heaps, scope, .. }: &Comparison) -> Option<Vec<Section>> {
    let all: Vec<_> = heaps
        .iter()
        .map(|entry| entry.run.scoped(scope).footprint.as_ref())
        .collect::<Option<_>>()?;
    let mut grid = Grid::new(heaps);
    let mut row = |name, bytes: fn(&FootprintStats) -> u64| {
        grid.amount(
            name,
            |entry| entry.run.scoped(scope).footprint.as_ref().map_or(0, bytes) as f64,
            mebibytes,
        );
    };
    row("Final live bytes", |all| all.last.live);
    row("Final footprint", |all| all.last.resident);
    row("Final huge pages with objects", |all| all.last.occupied);
    row("Mean live bytes", |all| all.mean.live);
    row("Mean footprint", |all| all.mean.resident);
    row("Peak footprint", |all| all.peak.resident);
    let level = |entry: &Entry, which: fn(&FootprintStats) -> Level| {
        entry.run.scoped(scope).footprint.as_ref().map(which).unwrap_or_default()
    };
    let over_live = |mean: Level| times(ratio(mean.resident, mean.live));
    grid.row(
        "Mean footprint over live",
        |entry| over_live(level(entry, |all| all.mean)),
        |_| String::new(),
    );
    let wasted = |last: Level| last.resident.saturating_sub(last.live) as f64;
    grid.amount("Final fragmentation", |entry| wasted(level(entry, |all| all.last)), mebibytes);
    let mut misses = |name, count: fn(&timing::HartStats) -> u64| {
        grid.amount(
            name,
            |entry| of_application(entry.run.scoped(scope), count) as f64,
            |misses| grouped(misses as u64),
        );
    };
    misses("Data TLB misses", |hart| hart.dtlb.misses);
    misses("Second TLB misses", |hart| hart.l2tlb.misses);
    let until = if scope == Scope::Roi { "the region of interest" } else { "the run" };
    let note = format!(
        "From the start to the end of {until}. The footprint is all memory that no file stands behind, and \
             fragmentation is what of that is not live. A baseline has huge pages only with --set os.huge_pages=always."
    );
    let plots =
        heaps.iter().zip(&all).map(|(entry, footprint)| footprint_plot(&entry.heap, footprint));
    let section =
        Section { plots: plots.collect(), ..grid.section("Footprint", &note, Vec::new()) };
    Some([section].into_iter().chain(heaps.iter().filter_map(|entry| work(entry, scope))).collect())
}

fn work(entry: &Entry, scope: Scope) -> Option<Section> {
    let stats = stats_of(entry.run.scoped(scope))?;
    let mut table = Table::new(["", "Count", "Of allocations"]);
    for (name, count) in [
        ("Allocations", stats.allocs),
        ("Stack walks", stats.stack_walks),
        ("Runs of the LSTM", stats.inferences),
        ("Rechecks that disagreed", stats.disagreements),
        ("Spans recycled by lines", stats.recycled_spans),
        ("Blocks recycled", stats.recycled_blocks),
        ("Huge pages opened", stats.pages_opened),
        ("Huge pages returned", stats.pages_released),
        ("Promotions", stats.promotions),
        ("Demotions", stats.demotions),
    ] {
        table.row(name, [grouped(count), percent(ratio(count, stats.allocs))]);
    }
    Some(Section { heading: format!("Work of {}", entry.heap), table, ..Section::default() })
}
