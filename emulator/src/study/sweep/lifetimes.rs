//! The evaluation's group `Lifetime`, beside table 3 of LLAMA's paper.

use super::Row;
use crate::study::compare::{count, footprint_of, footprint_plot, of_application, reduction};
use crate::study::report::number::{NONE, grouped, mebibytes, percent, ratio, times};
use crate::study::report::{Section, Table};

pub const GROUP: &str = "Lifetime";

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
    for row in rows.iter().filter(|row| row.job.group == GROUP && row.is_comparable()) {
        let [stats, base] = [row.own, row.baseline].map(|run| row.scope().of(&run.stats));
        let (Some(own), Some(baseline)) = (footprint_of(stats), footprint_of(base)) else {
            continue;
        };
        let name = format!("{}: {}", row.job.program, row.job.case());
        let gone = [baseline.last.resident, baseline.last.occupied].map(|theirs| {
            percent(
                reduction([(own.last.resident, own.last), (theirs, baseline.last)])
                    .filter(|_| !row.is_baseline()),
            )
        });
        let sizes = [own.last.live, own.last.resident, own.last.occupied]
            .map(|bytes| mebibytes(bytes as f64));
        memory.row(
            &name,
            sizes.into_iter().chain(gone).chain([times(ratio(own.mean.resident, own.mean.live))]),
        );
        let cycles = count(stats, "/cycles");
        let share = |activities: &[&str]| {
            percent(ratio(
                activities.iter().map(|name| count(&stats["timing"]["cycles"], name)).sum(),
                cycles,
            ))
        };
        time.row(
            &name,
            [
                grouped(cycles),
                times(row.relative(row.scope(), "/cycles")),
                share(&["/alloc", "/free"]),
                share(&["/page_management"]),
                grouped(of_application(stats, "/dtlb/misses")),
                grouped(count(stats, "/lifetime/inferences")),
            ],
        );
        plots.push(footprint_plot(&name, &own));
    }
    let note = "At the end of the region. The reduction is that of the footprint less the live bytes. \"At best\" takes \
        tcmalloc to return every huge page that holds no object, as the paper does.";
    [
        Section {
            heading: "Fragmentation on huge pages".into(),
            note: note.into(),
            plots,
            table: memory,
            ..Section::default()
        },
        Section { heading: "Its cost".into(), table: time, ..Section::default() },
    ]
}
