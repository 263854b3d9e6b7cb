//! The evaluation's group `Lifetime`, beside table 3 of LLAMA's paper.

use linux::census::FootprintStats;
use simulator::Counts;
use study::interval::of_layouts;
use study::report::number::{NONE, grouped, mebibytes, percent, ratio, reach, times};
use study::report::{Section, Table};
use study::sweep::Row;

use super::footprint::footprint_plot;
use super::{section, stats_of};

/// The reductions of table 3, by the programs that stand for its workloads.
const PAPER: [(&str, &str); 3] =
    [("image_server", "43%"), ("word_count", "78%"), ("redis_crowd", "73%")];

/// The mean of a figure over the layouts that a job and its baseline share, and its interval.
fn over_layouts(
    row: &Row,
    figure: impl Fn(&Counts, &Counts) -> Option<f64>,
) -> Option<(f64, Option<[f64; 2]>)> {
    let values = row.by_layout(figure);
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    (!values.is_empty()).then(|| (mean, of_layouts(&values)))
}

/// The share of the baseline's fragmentation that is gone, where the baseline `holds` so many bytes.
fn reduction(row: &Row, holds: fn(&FootprintStats) -> u64) -> String {
    let gone = |own: &Counts, baseline: &Counts| {
        let (own, baseline) = (own.footprint.as_ref()?, baseline.footprint.as_ref()?);
        let wasted = own.last.resident.saturating_sub(own.last.live);
        Some(100.0 * (1.0 - ratio(wasted, holds(baseline).saturating_sub(baseline.last.live))?))
    };
    let found = over_layouts(row, gone).filter(|_| !row.is_baseline());
    found.map_or(NONE.into(), |(mean, interval)| format!("{mean:.0}%{}", reach(mean, interval, 0)))
}

fn memory(row: &Row, bytes: fn(&FootprintStats) -> u64) -> String {
    let found = over_layouts(row, |own, _| Some(bytes(own.footprint.as_ref()?) as f64));
    found.map_or(NONE.into(), |(mean, _)| mebibytes(mean))
}

fn factor(row: &Row, figure: fn(&Counts, &Counts) -> Option<f64>) -> String {
    let spell = |(mean, interval)| times(Some(mean)) + &reach(mean, interval, 2);
    over_layouts(row, figure).map_or(NONE.into(), spell)
}

pub fn sections(rows: &[Row]) -> [Section; 2] {
    let mut sizes = Table::new([
        "",
        "Reduction",
        "Paper's",
        "Live",
        "Footprint",
        "With objects",
        "Against its footprint",
        "Mean over live",
    ]);
    let mut time = Table::new([
        "",
        "Base",
        "Time over tcmalloc's",
        "In the allocator",
        "In page management",
        "Huge pages opened",
        "LSTM runs",
    ]);
    let mut plots = Vec::new();
    for row in rows.iter().filter(|row| row.is_comparable()) {
        let (stats, name) = (row.stats(), format!("{}: {}", row.job.program, row.job.case()));
        let Some(footprint) = &stats.footprint else { continue };
        let own = stats_of(stats);
        let is_learned = row.job.variant == "learned";
        let stated = PAPER.iter().find(|(program, _)| is_learned && row.job.program == *program);
        sizes.row(
            &name,
            [
                reduction(row, |all| all.last.occupied),
                stated.map_or(NONE, |own| own.1).into(),
                memory(row, |all| all.last.live),
                memory(row, |all| all.last.resident),
                memory(row, |all| all.last.occupied),
                reduction(row, |all| all.last.resident),
                factor(row, |own, _| {
                    own.footprint.as_ref().and_then(|all| ratio(all.mean.resident, all.mean.live))
                }),
            ],
        );
        let spent = stats.timed(|timing| timing.total.cycles);
        let share = |part| percent(ratio(part, spent.each().iter().sum::<u64>() - spent.idle));
        let count =
            |of: fn(&super::Stats) -> u64| own.as_ref().map_or(NONE.into(), |own| grouped(of(own)));
        time.row(
            &name,
            [
                own.as_ref().and_then(|own| own.base.clone()).unwrap_or(NONE.into()),
                factor(row, |own, baseline| ratio(own.elapsed(), baseline.elapsed())),
                share(spent.alloc + spent.free),
                share(spent.page_management),
                count(|own| own.pages_opened),
                count(|own| own.inferences),
            ],
        );
        plots.push(footprint_plot(&name, footprint));
    }
    let note = "At the end of the region, as means over the layouts with the reach of their intervals. Fragmentation is \
        the footprint less the live bytes. Its reduction is the paper's measure, which takes tcmalloc to return every huge \
        page that holds no object. \"Against its footprint\" counts what tcmalloc really holds.";
    let sizes = section("Fragmentation on huge pages", sizes);
    [Section { note: note.into(), plots, ..sizes }, section("Its cost", time)]
}
