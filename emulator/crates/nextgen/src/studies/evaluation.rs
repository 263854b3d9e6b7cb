//! The evaluation's group `Offload`, beside NextGen-Malloc's paper.

use study::compare::of_application;
use study::report::number::{NONE, percent, ratio, times};
use study::report::{Section, Table};
use study::sweep::{Row, interval_cell};
use timing::HartStats;

use super::stats_of;

pub fn offloading(rows: &[Row]) -> Section {
    let mut table = Table::new([
        "",
        "Speedup",
        "Interval",
        "Data TLB misses",
        "LLC misses",
        "Waiting",
        "Service busy",
    ]);
    table.row(
        "NextGen-Malloc's paper",
        ["1.05x", NONE, "0.57x", "0.77x", NONE, NONE].map(Into::into),
    );
    for row in rows.iter().filter(|row| row.is_comparable() && !row.is_baseline()) {
        let [own, baseline] = [row.own, row.baseline].map(|run| run.counts(row.scope()));
        let counts: [fn(&HartStats) -> u64; 2] = [|hart| hart.dtlb.misses, |hart| hart.llc_misses];
        let misses = counts.map(|count| {
            let rate = |stats| {
                ratio(of_application(stats, count), of_application(stats, |hart| hart.instructions))
            };
            times(
                rate(own)
                    .zip(rate(baseline).filter(|&rate| rate > 0.0))
                    .map(|(own, baseline)| own / baseline),
            )
        });
        let service = stats_of(own);
        let shares = [service.map(|own| own.wait_cycles), service.map(|own| own.service_cycles)]
            .map(|cycles| percent(cycles.and_then(|cycles| ratio(cycles, own.elapsed()))));
        table.row(
            format!("{}: {}", row.job.program, row.job.case()),
            [times(row.speedup()), interval_cell(row)].into_iter().chain(misses).chain(shares),
        );
    }
    let note = "Misses are those of the application's harts for each instruction. The paper counts only loads.".into();
    Section { heading: "Beside mimalloc".into(), note, table, ..Section::default() }
}
