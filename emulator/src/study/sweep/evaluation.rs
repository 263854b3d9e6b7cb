//! The results of `examples/evaluation.toml` beside those of the paper's section 6. It knows that
//! plan's groups and variants by their names.

use serde_json::Value;

use super::tables::speedup_chart;
use super::{Outcome, Row, lifetimes};
use crate::study::compare::{Figures, Gain, Price, Scope, count, is_on_unit, of_application};
use crate::study::report::number::{NONE, grouped, percent, ratio, times};
use crate::study::report::{Section, Table};

const PYTHON: &[&str] = &["Python"];
const CPP: &[&str] = &["C++"];
const GO: &[&str] = &["Go"];
const FUNCTIONS: &[&str] = &["Python", "C++", "Go"];
const SERVERS: &[&str] = &["Servers"];
const MIXES: &str = "Mixes";
const OFFLOAD: &str = "Offload";
const COLUMNS: [&[&str]; 5] = [FUNCTIONS, PYTHON, CPP, GO, SERVERS];

/// The jobs of one program, of which `unit` ran on Memento.
struct Workload<'a> {
    unit: Row<'a>,
    rows: &'a [Row<'a>],
}

impl<'a> Workload<'a> {
    /// None unless the runs on Memento and on the baseline agree.
    fn of(rows: &'a [Row<'a>]) -> Option<Self> {
        let unit = *rows
            .iter()
            .find(|row| row.job.variant.is_empty() && is_on_unit(&row.job.task.heap()))?;
        unit.is_comparable().then_some(Self { unit, rows })
    }

    fn find(&self, variant: &str, heap: Option<&str>) -> Option<&Row<'a>> {
        let is_it =
            |row: &&Row| row.job.variant == variant && heap.is_none_or(|heap| row.job.heap == heap);
        self.rows.iter().find(is_it).filter(|row| row.is_comparable())
    }

    fn speedup(&self, variant: &str, heap: Option<&str>) -> Option<f64> {
        self.find(variant, heap)?.speedup()
    }

    fn figures(&self) -> Figures {
        Figures::of(self.unit.stats())
    }

    fn baseline(&self) -> &Value {
        self.unit.scope().of(&self.unit.baseline.stats)
    }

    fn relative(&self, pointer: &str) -> Option<f64> {
        self.unit.relative(self.unit.scope(), pointer)
    }

    /// A part of the gain, as a share of the baseline's cycles. None if the allocator cannot be watched.
    fn saved(&self, part: fn(&Gain) -> i128) -> Option<f64> {
        let Row { own, baseline, .. } = self.unit;
        let gain = Gain::new(
            &baseline.stats,
            &self.find("no bypass", None)?.own.stats,
            &own.stats,
            self.unit.scope(),
        );
        gain.allocator_seen.then(|| part(&gain) as f64 / count(self.baseline(), "/cycles") as f64)
    }

    /// All pages that a whole run allocates, over the baseline's.
    fn memory(&self) -> Option<f64> {
        let total = |run: &Outcome| {
            ["user", "kernel"]
                .map(|who| count(&run.stats, &format!("/os/pages/{who}_total")))
                .iter()
                .sum()
        };
        ratio(total(self.unit.own), total(self.unit.baseline))
    }

    fn price(&self) -> Option<f64> {
        let baseline = Price::of(&self.unit.baseline.stats, &self.unit.job.config).runtime_dollars;
        (baseline > 0.0).then(|| self.unit.price().runtime_dollars / baseline)
    }

    /// The share of the objects that are in these cells of the paper's table 1.
    fn objects(&self, cells: [&str; 2]) -> Option<f64> {
        let profile = self.unit.scope().of(&self.find("profile", None)?.own.profile);
        ratio(
            cells.iter().map(|cell| count(profile, &format!("/joint/{cell}"))).sum(),
            count(profile, "/allocations"),
        )
    }

    /// The speedup of tcmalloc if its functions took no time at all, which bounds that of Mallacc.
    fn free_tcmalloc(&self) -> Option<f64> {
        let stats = self.find("software", Some("tcmalloc"))?.stats();
        ratio(count(stats, "/cycles"), count(stats, "/cycles") - cycles(stats, &["alloc", "free"]))
    }
}

fn cycles(stats: &Value, activities: &[&str]) -> u64 {
    activities.iter().map(|name| count(stats, &format!("/timing/cycles/{name}"))).sum()
}

fn share(stats: &Value, activities: &[&str]) -> Option<f64> {
    ratio(cycles(stats, activities), count(stats, "/cycles"))
}

/// A row: its name, what the paper reports, how it is written, and its value for one program.
type Measure =
    (&'static str, &'static str, fn(Option<f64>) -> String, fn(&Workload) -> Option<f64>);

const HEADLINES: &[Measure] = &[
    ("Speedup", "1.16x", times, |w| w.unit.speedup()),
    ("DRAM traffic", "0.70x", times, |w| w.relative("/timing/dram/bytes")),
    ("Pages allocated", "0.85x", times, |w| w.memory()),
    ("Price", "0.71x", times, |w| w.price()),
    ("HOT hits: allocations", "99.8%", percent, |w| w.figures().hot_alloc_hit_rate),
    ("HOT hits: frees", "83%", percent, |w| w.figures().hot_free_hit_rate),
    ("List operations: allocations", "< 1%", percent, |w| w.figures().alloc_list_rate),
    ("List operations: frees", "< 0.6%", percent, |w| w.figures().free_list_rate),
    ("Fragmentation", "3.68%", percent, |w| w.figures().fragmentation),
    ("Small objects", "93%", percent, |w| w.objects(["small/short_lived", "small/long_lived"])),
    ("Short-lived objects", "71%", percent, |w| {
        w.objects(["small/short_lived", "large/short_lived"])
    }),
];

/// The paper gives shares of its gain, which is 13.8% of the baseline's cycles at 1.16x.
const BREAKDOWN: &[Measure] = &[
    ("obj.alloc", "4.6%", percent, |w| w.saved(|gain| gain.alloc)),
    ("obj.free", "4.4%", percent, |w| w.saved(|gain| gain.free)),
    ("Page management", "4.6%", percent, |w| w.saved(|gain| gain.page_management)),
    ("Bypass", "0.3%", percent, |w| w.saved(|gain| gain.bypass)),
    ("Everything else", NONE, percent, |w| w.saved(|gain| gain.remainder)),
];

const STUDIES: &[Measure] = &[
    ("Cold start: speedup", "1.07 to 1.22x", times, |w| w.unit.speedup_in(Scope::Whole)),
    ("9-way L1D in place of the HOT: speedup", "1.03x", times, |w| w.speedup("9-way L1D", None)),
    ("MAP_POPULATE: speedup from cold", "1.00x; Go 1.03x", times, |w| {
        w.find("MAP_POPULATE", None)?.speedup_in(Scope::Whole)
    }),
    ("MAP_POPULATE: peak pages", "1.10x; Go 8.6x", times, |w| {
        w.find("MAP_POPULATE", None)?.relative(Scope::Whole, "/os/peak_pages")
    }),
    ("Ideal Mallacc: most speedup over tcmalloc", "C++ 1.08x", times, |w| w.free_tcmalloc()),
    ("mimalloc: speedup", NONE, times, |w| w.speedup("software", Some("mimalloc"))),
    ("tcmalloc: speedup", NONE, times, |w| w.speedup("software", Some("tcmalloc"))),
    ("Memento: speedup over the better of those", NONE, times, |w| {
        let best =
            w.speedup("software", Some("mimalloc"))?.max(w.speedup("software", Some("tcmalloc"))?);
        Some(w.unit.speedup()? / best)
    }),
];

const CAUSES: &[Measure] = &[
    ("Baseline's cycles in the allocator", NONE, percent, |w| {
        share(w.baseline(), &["alloc", "free"]).filter(|&share| share > 0.0)
    }),
    ("Baseline's cycles in page management", NONE, percent, |w| {
        share(w.baseline(), &["page_management"])
    }),
    ("Memento's cycles in the allocator", NONE, percent, |w| {
        share(w.unit.stats(), &["alloc", "free"]).filter(|&share| share > 0.0)
    }),
    ("Instructions over the baseline's", NONE, times, |w| w.relative("/instructions")),
    ("L1D misses over the baseline's", NONE, times, |w| w.relative("/timing/l1d/misses")),
    ("DRAM reads over the baseline's", NONE, times, |w| w.relative("/timing/dram/reads")),
    ("Memento's DRAM traffic that zeroes pages", NONE, percent, |w| {
        let pages = ["pages", "table_pages"]
            .map(|kind| count(w.unit.stats(), &format!("/memento/{kind}_populated")));
        ratio(4096 * (pages[0] + pages[1]), w.figures().dram_bytes)
    }),
    ("Memento's pages that it gave back again", NONE, percent, |w| {
        let whole = &w.unit.own.stats;
        ratio(count(whole, "/memento/pages_released"), count(whole, "/memento/pages_populated"))
    }),
    ("Peak pages over the baseline's", NONE, times, |w| {
        w.unit.relative(Scope::Whole, "/os/peak_pages")
    }),
];

pub fn sections(rows: &[Row]) -> Vec<Section> {
    let all: Vec<_> = rows
        .chunk_by(|a, b| a.job.program == b.job.program)
        .filter(|rows| ![OFFLOAD, lifetimes::GROUP].contains(&rows[0].job.group.as_str()))
        .filter_map(Workload::of)
        .collect();
    let (mixes, workloads): (Vec<_>, Vec<_>) =
        all.into_iter().partition(|w| w.unit.job.group == MIXES);
    let means = |heading: &str, note: &str, measures| Section {
        heading: heading.into(),
        note: note.into(),
        table: table(measures, &workloads),
        ..Section::default()
    };
    let sections = [
        programs(&workloads),
        means(
            "Beside the paper",
            "Ratios are Memento's over the baseline's. Each cell is a mean over the programs that have the figure: geometric for ratios, and arithmetic for shares. The paper's figures are for functions.",
            HEADLINES,
        ),
        means(
            "Cycles saved",
            "As shares of the baseline's cycles. Go is left out, as its allocator is not watched.",
            BREAKDOWN,
        ),
        means(
            "Sensitivity",
            "A speedup is over the baseline, unless the row says otherwise.",
            STUDIES,
        ),
        means("Causes", "Measurements that explain the differences from the paper.", CAUSES),
        sharing(&mixes),
        offloading(rows),
    ];
    // A table with no figure of ours belongs to a group that has not run.
    let has_figures = |section: &Section| {
        let ours = usize::from(section.table.columns.get(1).is_some_and(|name| name == "Paper"));
        let rows = section.table.rows.iter().filter(|row| !row[0].ends_with("paper"));
        rows.flat_map(|row| &row[1 + ours..]).any(|cell| cell != NONE)
    };
    sections.into_iter().chain(lifetimes::sections(rows)).filter(has_figures).collect()
}

fn table(measures: &[Measure], workloads: &[Workload]) -> Table {
    let mut table = Table::new(["", "Paper", "Functions", "Python", "C++", "Go", "Servers"]);
    for &(name, paper, show, value) in measures {
        let is_ratio = show(Some(1.0)) == times(Some(1.0));
        let cells = COLUMNS.map(|groups| {
            let members = workloads.iter().filter(|w| groups.contains(&w.unit.job.group.as_str()));
            let values: Vec<f64> = members
                .filter_map(value)
                .map(|value| if is_ratio { value.ln() } else { value })
                .collect();
            let mean =
                (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64);
            show(mean.map(|mean| if is_ratio { mean.exp() } else { mean }))
        });
        table.row(name, [paper.into()].into_iter().chain(cells));
    }
    table
}

fn programs(workloads: &[Workload]) -> Section {
    let mut table = Table::new([
        "",
        "Baseline",
        "Its cycles",
        "Speedup",
        "From cold",
        "DRAM",
        "Pages",
        "Allocs/kinstr",
        "Arenas",
        "Fragmentation",
    ]);
    for w in workloads {
        let Figures { allocs, instructions, fragmentation, .. } = w.figures();
        let ratios = [
            w.unit.speedup(),
            w.unit.speedup_in(Scope::Whole),
            w.relative("/timing/dram/bytes"),
            w.memory(),
        ];
        let rate = format!("{:.1}", ratio(1000 * allocs, instructions).unwrap_or(0.0));
        let arenas = grouped(count(&w.unit.own.stats, "/memento/arenas_created"));
        let baseline = [w.rows[0].job.heap.clone(), grouped(count(w.baseline(), "/cycles"))];
        table.row(
            &w.unit.job.program,
            baseline.into_iter().chain(ratios.map(times)).chain([
                rate,
                arenas,
                percent(fragmentation),
            ]),
        );
    }
    let speedups = workloads.iter().map(|w| (w.unit.job.program.clone(), w.unit.speedup()));
    Section {
        heading: "Programs".into(),
        note: "The paper reports 1.08 to 1.28x for functions, and 1.05 to 1.11x for servers."
            .into(),
        charts: vec![speedup_chart(
            "Memento's speedup, in the handler or at steady state",
            speedups,
        )],
        table,
        ..Section::default()
    }
}

fn sharing(mixes: &[Workload]) -> Section {
    let mut table = Table::new(["", "Speedup from cold", "Context switches", "HOT flushes"]);
    for w in mixes {
        let counts = ["/os/context_switches", "/memento/hot_flushes"]
            .map(|pointer| grouped(count(&w.unit.own.stats, pointer)));
        table.row(
            &w.unit.job.program,
            [times(w.unit.speedup_in(Scope::Whole))].into_iter().chain(counts),
        );
    }
    let note = "The paper finds the cost of flushing the HOT negligible.".into();
    Section { heading: "Four processes on one hart".into(), note, table, ..Section::default() }
}

fn offloading(rows: &[Row]) -> Section {
    let mut table =
        Table::new(["", "Speedup", "Data TLB misses", "LLC misses", "Waiting", "Service busy"]);
    table.row("NextGen-Malloc's paper", ["1.05x", "0.57x", "0.77x", NONE, NONE].map(Into::into));
    for row in rows
        .iter()
        .filter(|row| row.job.group == OFFLOAD && row.is_comparable() && !row.is_baseline())
    {
        let [own, baseline] = [row.own, row.baseline].map(|run| row.scope().of(&run.stats));
        let misses = ["/dtlb/misses", "/llc_misses"].map(|pointer| {
            let rate = |stats| {
                ratio(of_application(stats, pointer), of_application(stats, "/instructions"))
            };
            times(
                rate(own)
                    .zip(rate(baseline).filter(|&rate| rate > 0.0))
                    .map(|(own, baseline)| own / baseline),
            )
        });
        let shares = ["wait_cycles", "service_cycles"].map(|key| {
            percent(
                own["offload"][key]
                    .as_u64()
                    .and_then(|cycles| ratio(cycles, count(own, "/cycles"))),
            )
        });
        table.row(
            format!("{}: {}", row.job.program, row.job.case()),
            [times(row.speedup())].into_iter().chain(misses).chain(shares),
        );
    }
    let note = "Misses are those of the application's harts for each instruction. The paper counts only loads.".into();
    Section { heading: "Beside mimalloc".into(), note, table, ..Section::default() }
}
