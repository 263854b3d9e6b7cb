//! The ladder from our default to the paper's conditions. Each rung keeps the changes of those before it.

use study::compare::Scope;
use study::report::number::ratio;
use study::report::{Section, Table};

use super::figures::{MEMORY, SPEEDUP, TRAFFIC};
use super::measure::Kind::Ratio;
use super::measure::{ALL, Estimate, Measure, range};
use super::workload::{FUNCTIONS, Pair, Workload};
use crate::parameters::HOT_LATENCY;

const NAMES: [&str; 7] = [
    "New pages zeroed in the cache",
    "Zeroing: none, our default",
    "Kernel: the pool is free",
    "Integration: calls are free",
    "Runtime: older, and no collection",
    "Input: the largest of SeBS",
    "Start-up left out",
];
/// The variant that each rung adds. A program without it stays as it was on the rung before.
const VARIANTS: [Option<&str>; 7] =
    [Some("zeroing=cache"), None, Some("kernel"), None, Some("runtime"), Some("input"), None];
const INTEGRATION: usize = 3;
const HANDLER: usize = 6;

fn pair(workload: Workload, rung: usize) -> Option<Pair> {
    // The first rung lies below the default, and no other builds on it.
    let variants = VARIANTS[rung.min(1)..=rung].iter().rev().flatten();
    let changed = variants.filter_map(|name| workload.under(name)).next();
    changed.or(workload.plain())?.within(if rung == HANDLER { Scope::Roi } else { Scope::Whole })
}

/// The paper puts the instructions in place of the allocator's calls. That is worked out from the run: all
/// of its cycles on small objects give way to one hit in the HOT for each instruction.
fn speedup<const RUNG: usize>(workload: Workload) -> Option<f64> {
    let Pair { own, baseline } = pair(workload, RUNG)?;
    let hits = (own.unit().allocs + own.unit().frees) * own.config.get(&HOT_LATENCY);
    let calls = own.small_object_cycles().filter(|_| RUNG >= INTEGRATION).unwrap_or(0);
    ratio(
        baseline.counts().elapsed(),
        own.counts().elapsed().checked_sub(calls.saturating_sub(hits))?,
    )
}

/// Its speedup, its DRAM traffic and its aggregate memory.
const fn rung<const RUNG: usize>() -> [Measure; 3] {
    [
        Ratio.of(NAMES[RUNG], speedup::<RUNG>),
        Ratio.of(NAMES[RUNG], |w| pair(w, RUNG)?.traffic()),
        Ratio.of(NAMES[RUNG], |w| pair(w, RUNG)?.memory(|all| all.aggregate_bytes)),
    ]
}

const RUNGS: [[Measure; 3]; 7] =
    [rung::<0>(), rung::<1>(), rung::<2>(), rung::<3>(), rung::<4>(), rung::<5>(), rung::<6>()];

/// It ends before the first rung whose variant no program has. None if that is just above the default.
pub fn section(all: &[Workload]) -> Option<Section> {
    let has_run = |name: &&str| all.iter().any(|own| own.under(name).is_some());
    let count = VARIANTS.iter().take_while(|name| name.as_ref().is_none_or(has_run)).count();
    let rungs = RUNGS.get(..count).filter(|_| count > INTEGRATION)?;
    let headings = ["", "Speedup"].into_iter().chain(FUNCTIONS).chain([TRAFFIC.name, MEMORY.name]);
    // Each column is one of a rung's measures, over some programs.
    let columns = Vec::from_iter(
        [(0, ALL)].into_iter().chain(FUNCTIONS.map(|own| (0, own))).chain([(1, ALL), (2, ALL)]),
    );
    let mut table = Table::new(headings);
    for rung in rungs {
        table.row(
            rung[0].name,
            columns.iter().map(|&(index, column)| rung[index].cell(column, all)),
        );
    }
    let left = columns.iter().map(|&(index, column)| {
        let stated = [SPEEDUP, TRAFFIC, MEMORY][index].statement(column).and_then(range);
        let ours = rungs.get(HANDLER - 1).and_then(|rung| rung[index].of_column(column, all));
        Ratio.cell(stated.zip(ours).map(|([stated, _], Estimate { value, interval })| Estimate {
            value: stated / value,
            interval: interval.map(|[low, high]| [stated / high, stated / low]),
        }))
    });
    if rungs.len() >= HANDLER {
        table.row("Unexplained", left);
    }
    let stated = SPEEDUP.statement(ALL).and_then(range);
    let rows =
        rungs.iter().filter_map(|[own, ..]| own.whisker(own.name, own.of_column(ALL, all), false));
    let rows = rows.map(|row| study::report::Whisker { stated, ..row }).collect();
    let plot = SPEEDUP.plot_of(
        "ladder",
        "The functions' speedup on the way to the paper's conditions".into(),
        rows,
    );
    let note = "Each row keeps the changes above it. The last is the paper's figure over that of the rung of the input.";
    Some(Section { whiskers: Vec::from_iter(plot), ..Section::new("Ladder", note, table) })
}
