//! The results of `examples/nextgen.toml`, beside the three tables of NextGen-Malloc's paper.

use simulator::Counts;
use study::compare::of_application;
use study::interval::interval;
use study::report::number::{percent, ratio, reach, times};
use study::report::{Section, Table};
use study::sweep::Row;

use super::stats_of;

const XALAN: &str = "xalan";
const XMALLOC: &str = "xmalloc";

/// A heading, and a figure of a run.
type Column = (&'static str, fn(&Counts) -> f64);

const CYCLES: Column =
    ("Cycles", |run| of_application(run, |hart| hart.cycles.each().iter().sum()) as f64);
const INSTRUCTIONS: Column =
    ("Instructions", |run| of_application(run, |hart| hart.instructions) as f64);
const LLC: Column = ("LLC misses", |run| of_application(run, |hart| hart.llc_misses) as f64);
const L2: Column = ("L2 misses", |run| of_application(run, |hart| hart.l2.misses) as f64);
/// Intel's counter of data TLB misses counts these.
const WALKS: Column = ("Page walks", |run| of_application(run, |hart| hart.l2tlb.misses) as f64);
const RATES: [Column; 3] = [
    ("Speedup", |run| (run.elapsed() as f64).recip()),
    ("Data TLB misses", |run| {
        of_application(run, |hart| hart.dtlb.misses) as f64 / INSTRUCTIONS.1(run)
    }),
    ("LLC misses", |run| LLC.1(run) / INSTRUCTIONS.1(run)),
];

/// The paper's counts over those of mimalloc, and over those of one thread. Loads and stores are added up.
const TABLE_1: [(&str, &[f64]); 3] = [
    ("system", &[1.69, 1.02, 2.72, 9.65]),
    ("jemalloc", &[1.02, 1.05, 0.92, 0.93]),
    ("tcmalloc", &[1.02, 1.00, 0.81, 1.00]),
];
const TABLE_2: [(&str, &[f64]); 3] = [
    ("2 threads", &[1.55, 1.25, 1.17]),
    ("4 threads", &[2.65, 1.63, 5.00]),
    ("8 threads", &[4.53, 2.04, 17.32]),
];
const TABLE_3: &[f64] = &[1.05, 0.57, 0.76];

pub fn sections(rows: &[Row]) -> Vec<Section> {
    let rows = Vec::from_iter(rows.iter().filter(|row| row.is_comparable() && !row.is_baseline()));
    let table = |columns: &[Column], stated: [(&str, &[f64]); 3], is_it: fn(&Row, &str) -> bool| {
        let mut table = Table::new([""].into_iter().chain(columns.iter().map(|own| own.0)));
        for (name, stated) in stated {
            rows.iter()
                .filter(|row| is_it(row, name))
                .for_each(|row| table.row(name, cells(row, columns, stated)));
        }
        table
    };
    let allocators = table(&[CYCLES, INSTRUCTIONS, LLC, WALKS], TABLE_1, |row, name| {
        row.job.program == XALAN && row.job.heap == name
    });
    let threads = table(&[CYCLES, INSTRUCTIONS, LLC, L2], TABLE_2, |row, name| {
        row.job.program == XMALLOC && row.job.variant == name
    });

    let mut offloading = Table::new(
        [""].into_iter().chain(RATES.map(|own| own.0)).chain(["Waiting", "Service busy"]),
    );
    let is_shown = |row: &Row| {
        row.job.program != XMALLOC
            && (row.job.program != XALAN || TABLE_1.iter().all(|own| own.0 != row.job.heap))
    };
    for row in rows.iter().filter(|row| is_shown(row)) {
        let (own, service) = (row.stats(), stats_of(row.stats()));
        let shares = [service.map(|own| own.wait_cycles), service.map(|own| own.service_cycles)]
            .map(|cycles| percent(cycles.and_then(|cycles| ratio(cycles, own.elapsed()))));
        let stated =
            if row.job.program == XALAN && row.job.variant == "handshake" { TABLE_3 } else { &[] };
        offloading.row(
            format!("{}: {}", row.job.program, row.job.case()),
            cells(row, &RATES, stated).into_iter().chain(shares),
        );
    }
    let note = "Misses are those of the application's harts for each instruction, over mimalloc's.";
    vec![
        Section::new(
            "Xalan over mimalloc",
            "The paper's Table 1 is in brackets. Intervals are over layouts of memory.",
            allocators,
        ),
        Section::new(
            "xmalloc over one thread",
            "Sums over the harts, on tcmalloc. The paper's Table 2 is in brackets.",
            threads,
        ),
        Section::new("Beside mimalloc", note, offloading),
    ]
}

/// Each figure over the baseline's, with its interval and what the paper states.
fn cells(row: &Row, columns: &[Column], stated: &[f64]) -> Vec<String> {
    let cell = |(index, (_, figure)): (usize, &Column)| {
        let ratios = row.by_layout(|own, baseline| {
            Some(figure(own) / figure(baseline)).filter(|ratio| ratio.is_normal())
        });
        let paper =
            stated.get(index).map_or(String::new(), |&own| format!(" [{}]", times(Some(own))));
        let first = ratios.first().copied();
        times(first)
            + &first.map_or(String::new(), |first| reach(first, interval(&ratios), 2) + &paper)
    };
    columns.iter().enumerate().map(cell).collect()
}
