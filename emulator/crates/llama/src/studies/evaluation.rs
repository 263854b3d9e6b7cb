//! The evaluation's group `Lifetime`, beside table 3 of LLAMA's paper.

use simulator::Counts;
use study::compare::of_application;
use study::report::number::{NONE, grouped, mebibytes, percent, ratio, times};
use study::report::{Section, Table};
use study::sweep::Row;

use super::footprint::footprint_plot;
use super::{section, stats_of};

pub fn sections(rows: &[Row]) -> [Section; 2] {
    let mut memory = Table::new([
        "",
        "Live",
        "Footprint",
        "With objects",
        "Reduction",
        "At best",
        "Mean over live",
    ]);
    memory.row(
        "LLAMA's paper",
        [NONE, NONE, NONE, NONE, "19 to 78%", "oracle < 1.1x"].map(Into::into),
    );
    let mut time = Table::new([
        "",
        "Cycles",
        "Over tcmalloc",
        "In the allocator",
        "In page management",
        "Data TLB misses",
        "LSTM runs",
    ]);
    let mut plots = Vec::new();
    for row in rows.iter().filter(|row| row.is_comparable()) {
        let [stats, base] = [row.own, row.baseline].map(|run| run.counts(row.scope()));
        let (Some(own), Some(baseline)) = (&stats.footprint, &base.footprint) else {
            continue;
        };
        let name = format!("{}: {}", row.job.program, row.job.case());
        let wasted = own.last.resident.saturating_sub(own.last.live);
        // The share of the baseline's fragmentation that is gone, where that holds so many bytes.
        let gone = [baseline.last.resident, baseline.last.occupied].map(|theirs| {
            let left = ratio(wasted, theirs.saturating_sub(baseline.last.live));
            percent(left.filter(|_| !row.is_baseline()).map(|left| 1.0 - left))
        });
        let sizes = [own.last.live, own.last.resident, own.last.occupied]
            .map(|bytes| mebibytes(bytes as f64));
        let over_live = times(ratio(own.mean.resident, own.mean.live));
        memory.row(&name, sizes.into_iter().chain(gone).chain([over_live]));

        let (cycles, spent) = (stats.elapsed(), stats.timed(|timing| timing.total.cycles));
        let share = |part| percent(ratio(part, cycles));
        time.row(
            &name,
            [
                grouped(cycles),
                times(row.relative(row.scope(), Counts::elapsed)),
                share(spent.alloc + spent.free),
                share(spent.page_management),
                grouped(of_application(stats, |hart| hart.dtlb.misses)),
                grouped(stats_of(stats).unwrap_or_default().inferences),
            ],
        );
        plots.push(footprint_plot(&name, own));
    }
    let note = "At the end of the region. The reduction is that of the footprint less the live bytes. \"At best\" takes \
        tcmalloc to return every huge page that holds no object, as the paper does.";
    let memory = section("Fragmentation on huge pages", memory);
    [Section { note: note.into(), plots, ..memory }, section("Its cost", time)]
}
