//! The evaluation's group `Offload`, beside NextGen-Malloc's paper.

use simulator::Counts;
use study::compare::of_application;
use study::report::number::{NONE, percent, ratio, times};
use study::report::{Section, Table};
use study::sweep::{Row, interval_cell};
use timing::HartStats;

use super::stats_of;

const HEADINGS: [&str; 7] =
    ["", "Speedup", "Interval", "Data TLB misses", "LLC misses", "Waiting", "Service busy"];

pub fn offloading(rows: &[Row]) -> Section {
    let mut table = Table::new(HEADINGS);
    let paper = ["1.05x", NONE, "0.57x", "0.77x", NONE, NONE];
    table.row("NextGen-Malloc's paper", paper.map(Into::into));
    for row in rows.iter().filter(|row| row.is_comparable() && !row.is_baseline()) {
        let [own, baseline] = [row.own, row.baseline].map(|run| run.counts(row.scope()));
        let counts: [fn(&HartStats) -> u64; 2] = [|hart| hart.dtlb.misses, |hart| hart.llc_misses];
        let misses = counts.map(|count| times(relative_rate(own, baseline, count)));
        let service = stats_of(own);
        let shares = [service.map(|own| own.wait_cycles), service.map(|own| own.service_cycles)]
            .map(|cycles| percent(cycles.and_then(|cycles| ratio(cycles, own.elapsed()))));
        table.row(
            format!("{}: {}", row.job.program, row.job.case()),
            [times(row.speedup()), interval_cell(row)].into_iter().chain(misses).chain(shares),
        );
    }
    let note = "Misses are those of the application's harts for each instruction. The paper counts only loads.";
    Section::new("Beside mimalloc", note, table)
}

/// A count for each of the application's instructions, over the baseline's.
fn relative_rate(own: &Counts, baseline: &Counts, count: fn(&HartStats) -> u64) -> Option<f64> {
    let rate =
        |run| ratio(of_application(run, count), of_application(run, |hart| hart.instructions));
    Some(rate(own)? / rate(baseline).filter(|&rate| rate > 0.0)?)
}
