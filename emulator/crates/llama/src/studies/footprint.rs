//! Memory against live bytes, after section 9.1 of LLAMA's paper.

use linux::census::FootprintStats;
use study::compare::{Comparison, Entry, Grid, Scope, of_application};
use study::report::number::{grouped, mebibytes, percent, ratio, times};
use study::report::{Curve, Plot, Section, Table};

use super::{section, stats_of};

/// A run's resident and live bytes over time.
pub fn footprint_plot(title: &str, footprint: &FootprintStats) -> Plot {
    let curve = |name: &str, index: usize| {
        let points = footprint.samples.iter().map(|row| (row[0] as f64, row[index] as f64));
        Curve { name: name.into(), points: points.collect() }
    };
    Plot {
        title: title.into(),
        spell_x: |nanos| format!("{:.1} ms", nanos / 1e6),
        spell_y: mebibytes,
        curves: vec![curve("Footprint", 2), curve("Live", 1)],
    }
}

fn of(entry: &Entry, scope: Scope) -> Option<&FootprintStats> {
    entry.run.scoped(scope).footprint.as_ref()
}

/// None unless every run counted its objects.
pub fn sections(&Comparison { ref heaps, scope, .. }: &Comparison) -> Option<Vec<Section>> {
    let all: Vec<_> = heaps.iter().map(|entry| of(entry, scope)).collect::<Option<_>>()?;
    let size = |bytes: fn(&FootprintStats) -> u64| {
        move |entry: &Entry| of(entry, scope).map_or(0, bytes) as f64
    };
    let mut grid = Grid::new(heaps);
    grid.amount("Final live bytes", size(|all| all.last.live), mebibytes);
    grid.amount("Final footprint", size(|all| all.last.resident), mebibytes);
    grid.amount("Final huge pages with objects", size(|all| all.last.occupied), mebibytes);
    grid.amount("Mean live bytes", size(|all| all.mean.live), mebibytes);
    grid.amount("Mean footprint", size(|all| all.mean.resident), mebibytes);
    grid.amount("Peak footprint", size(|all| all.peak.resident), mebibytes);
    let over_live = |entry: &Entry| {
        times(of(entry, scope).and_then(|all| ratio(all.mean.resident, all.mean.live)))
    };
    grid.row("Mean footprint over live", over_live, |_| String::new());
    let wasted = size(|all| all.last.resident.saturating_sub(all.last.live));
    grid.amount("Final fragmentation", wasted, mebibytes);
    let mut misses = |name, count: fn(&timing::HartStats) -> u64| {
        let total = |entry: &Entry| of_application(entry.run.scoped(scope), count) as f64;
        grid.amount(name, total, |misses| grouped(misses as u64));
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
        ("Huge pages from the cache", stats.pages_reused),
        ("Promotions", stats.promotions),
        ("Demotions", stats.demotions),
    ] {
        table.row(name, [grouped(count), percent(ratio(count, stats.allocs))]);
    }
    Some(section(format!("Work of {}", entry.heap), table))
}
