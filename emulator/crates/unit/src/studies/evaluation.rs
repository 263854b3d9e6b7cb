//! The results of `examples/evaluation.toml` beside those of the paper's section 6. It knows that
//! plan's groups and variants by their names.

use linux::fragmentation::Fragmentation;
use simulator::Counts;
use study::compare::{Bill, Figures, Price, Scope, is_on_hardware, page_fragmentation};
use study::profile::Joint;
use study::report::number::{NONE, grouped, percent, ratio, split, times};
use study::report::{Section, Table};
use study::sweep::{Row, interval_cell, speedup_chart};
use timing::{Cycles, TimingStats};

use super::Rates;
use crate::Stats;

const FUNCTIONS: &[&str] = &["Python", "C++", "Go"];
const MIXES: &str = "Mixes";
/// The groups under each of [`HEADINGS`] after the paper's.
const COLUMNS: [&[&str]; 5] = [FUNCTIONS, &["Python"], &["C++"], &["Go"], &["Servers"]];

/// The jobs of one program, of which `unit` ran on Memento.
#[derive(Clone, Copy)]
struct Workload<'a> {
    unit: Row<'a>,
    rows: &'a [Row<'a>],
}

impl<'a> Workload<'a> {
    /// None unless the runs on Memento and on the baseline agree.
    fn of(rows: &'a [Row<'a>]) -> Option<Self> {
        let is_plain =
            |row: &&Row| row.job.variant.is_empty() && is_on_hardware(&row.job.task.heap());
        let unit = *rows.iter().find(is_plain)?;
        unit.is_comparable().then_some(Self { unit, rows })
    }

    fn find(&self, variant: &str, heap: Option<&str>) -> Option<&Row<'a>> {
        let is_it =
            |row: &&Row| row.job.variant == variant && heap.is_none_or(|heap| row.job.heap == heap);
        self.rows.iter().find(is_it).filter(|row| row.is_comparable())
    }

    /// The same program, with a variant's run on Memento in place of the plain one.
    fn under(&self, variant: &str) -> Option<Self> {
        Some(Self { unit: *self.find(variant, None)?, ..*self })
    }

    fn speedup(&self, variant: &str, heap: Option<&str>) -> Option<f64> {
        self.find(variant, heap)?.speedup()
    }

    fn figures(&self) -> Rates {
        Rates::of(self.unit.stats())
    }

    /// The counts of the whole run on Memento.
    fn whole(&self) -> &Counts {
        self.unit.own.counts(Scope::Whole)
    }

    fn baseline(&self) -> &Counts {
        self.unit.baseline.counts(self.unit.scope())
    }

    /// One of the timing model's counts, over the baseline's.
    fn timed(&self, count: fn(&TimingStats) -> u64) -> Option<f64> {
        self.unit.relative(self.unit.scope(), |run| run.timed(count))
    }

    /// The cycles saved in these activities, as a share of the baseline's. None if the allocator cannot be watched.
    fn saved(&self, activities: fn(Cycles) -> u64) -> Option<f64> {
        let [before, after] =
            [self.baseline(), self.unit.stats()].map(|run| activities(cycles(run)) as f64);
        (cycles(self.baseline()).alloc > 0)
            .then(|| (before - after) / self.baseline().elapsed() as f64)
    }

    /// What turning bypass off would cost, as a share of the baseline's cycles.
    fn bypass(&self) -> Option<f64> {
        Some(self.speedup("no bypass", None)?.recip() - self.unit.speedup()?.recip())
    }

    /// An amount of memory in the whole run, over the baseline's.
    fn memory(&self, amount: fn(&Figures) -> u64) -> Option<f64> {
        let amount = |run: &Counts| amount(&Figures::of(run));
        self.unit.relative(Scope::Whole, amount).filter(|_| self.unit.counts_metadata())
    }

    fn price(&self, bill: fn(Price) -> Bill) -> Option<f64> {
        let [own, baseline] = [self.unit.own, self.unit.baseline].map(|run| {
            bill(Price::of(run.counts(Scope::Whole), &self.unit.job.config)).runtime_dollars
        });
        (baseline > 0.0).then(|| own / baseline)
    }

    /// The share of the objects that are in these cells of the paper's table 1.
    fn objects(&self, cells: fn(&Joint) -> u64) -> Option<f64> {
        let joint = Joint::of(&self.find("profile", None)?.own.profile, self.unit.scope())?;
        let all = [&joint.small, &joint.large].map(|size| size.short_lived + size.long_lived);
        ratio(cells(&joint), all.iter().sum())
    }

    /// The speedup of tcmalloc if its functions took no time at all, which bounds that of Mallacc.
    fn free_tcmalloc(&self) -> Option<f64> {
        let stats = self.find("software", Some("tcmalloc"))?.stats();
        ratio(stats.elapsed(), stats.elapsed() - cycles(stats).alloc - cycles(stats).free)
    }
}

fn cycles(counts: &Counts) -> Cycles {
    counts.timed(|timing| timing.total.cycles)
}

/// A part of the allocator's cycles as a share of all. None if the allocator cannot be watched.
fn in_allocator(stats: &Counts, is_large: bool) -> Option<f64> {
    let figures = Figures::of(stats);
    let (all, large) = (figures.allocator_cycles(), figures.large_object_cycles?);
    ratio(if is_large { large } else { all - large }, figures.cycles).filter(|_| all > 0)
}

fn in_pages(stats: &Counts) -> Option<f64> {
    ratio(cycles(stats).page_management, stats.elapsed())
}

/// A row: its name, what the paper reports, how it is written, and its value for one program.
type Measure =
    (&'static str, &'static str, fn(Option<f64>) -> String, fn(&Workload) -> Option<f64>);

const HEADLINES: &[Measure] = &[
    ("Speedup", "1.16x", times, |w| w.unit.speedup()),
    ("DRAM traffic", "0.70x", times, |w| w.timed(|all| all.dram.bytes)),
    ("Aggregate memory", "0.85x", times, |w| w.memory(|all| all.aggregate_bytes)),
    ("Aggregate memory: user", "0.90x", times, |w| w.memory(|all| all.user_total_pages)),
    ("Aggregate memory: kernel", "0.72x", times, |w| w.memory(Figures::kernel_total_bytes)),
    ("Price by peak memory", "0.71x", times, |w| w.price(|price| price.peak)),
    ("Price by aggregate memory", "0.71x", times, |w| {
        w.price(|price| price.aggregate).filter(|_| w.unit.counts_metadata())
    }),
    ("HOT hits: allocations", "99.8%", percent, |w| w.figures().hot_alloc_hit_rate),
    ("HOT hits: frees", "83%", percent, |w| w.figures().hot_free_hit_rate),
    ("List operations: allocations", "< 1%", percent, |w| w.figures().alloc_list_rate),
    ("List operations: frees", "< 0.6%", percent, |w| w.figures().free_list_rate),
    ("Small objects", "93%", percent, |w| {
        w.objects(|all| all.small.short_lived + all.small.long_lived)
    }),
    ("Short-lived objects", "71%", percent, |w| {
        w.objects(|all| all.small.short_lived + all.large.short_lived)
    }),
];

/// The headlines that `memento.zeroing` can move.
const ZEROING: [&str; 4] =
    ["Speedup", "DRAM traffic", "Price by peak memory", "Price by aggregate memory"];

/// A row of fragmentation: its name, what the paper reports, and its sums for one program.
type Sums = (&'static str, &'static str, fn(&Workload) -> Option<Fragmentation>);

const FRAGMENTATION: &[Sums] = &[
    ("Unused slots: Memento", "3.68%", |w| Some(Stats::of(w.unit.stats()).unused_slots())),
    ("Unused bytes of pages: Memento", NONE, |w| page_fragmentation(w.unit.stats())),
    ("Unused bytes of pages: baseline", "within 2%", |w| page_fragmentation(w.baseline())),
];

/// The paper gives shares of its gain, which is 13.8% of the baseline's cycles at 1.16x.
const BREAKDOWN: &[Measure] = &[
    ("obj.alloc", "4.6%", percent, |w| w.saved(|cycles| cycles.alloc)),
    ("obj.free", "4.4%", percent, |w| w.saved(|cycles| cycles.free)),
    ("Page management", "4.6%", percent, |w| w.saved(|cycles| cycles.page_management)),
    ("Everything else", NONE, percent, |w| {
        w.saved(|cycles| cycles.application + cycles.kernel + cycles.idle)
    }),
    ("Turning bypass off would cost", "0.3%", percent, |w| w.bypass()),
];

const STUDIES: &[Measure] = &[
    ("Cold start: speedup", "1.07 to 1.22x", times, |w| w.unit.speedup_in(Scope::Whole)),
    ("9-way L1D in place of the HOT: speedup", "1.03x", times, |w| w.speedup("9-way L1D", None)),
    ("MAP_POPULATE: speedup from cold", "1.00x; Go 1.03x", times, |w| {
        w.find("MAP_POPULATE", None)?.speedup_in(Scope::Whole)
    }),
    ("MAP_POPULATE: peak pages", "1.10x; Go 8.6x", times, |w| {
        w.find("MAP_POPULATE", None)?.relative(Scope::Whole, |run| run.os.peak_pages)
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
    ("Baseline's cycles in the allocator: small objects", NONE, percent, |w| {
        in_allocator(w.baseline(), false)
    }),
    ("Baseline's cycles in the allocator: large objects", NONE, percent, |w| {
        in_allocator(w.baseline(), true)
    }),
    ("Baseline's cycles in page management", NONE, percent, |w| in_pages(w.baseline())),
    ("Memento's cycles in the allocator: small objects", NONE, percent, |w| {
        in_allocator(w.unit.stats(), false)
    }),
    ("Memento's cycles in the allocator: large objects", NONE, percent, |w| {
        in_allocator(w.unit.stats(), true)
    }),
    ("Memento's cycles in page management", NONE, percent, |w| in_pages(w.unit.stats())),
    ("Instructions over the baseline's", NONE, times, |w| {
        w.unit.relative(w.unit.scope(), |run| run.instructions)
    }),
    ("L1D misses over the baseline's", NONE, times, |w| w.timed(|all| all.total.l1d.misses)),
    ("DRAM reads over the baseline's", NONE, times, |w| w.timed(|all| all.dram.reads)),
    ("DRAM writes over the baseline's", NONE, times, |w| w.timed(|all| all.dram.writes)),
    ("Memento's pages that it gave back again", NONE, percent, |w| {
        let unit = Stats::of(w.whole());
        ratio(unit.pages_released, unit.pages_populated)
    }),
    ("Peak pages over the baseline's", NONE, times, |w| {
        w.unit.relative(Scope::Whole, |run| run.os.peak_pages)
    }),
];

pub fn sections(rows: &[Row]) -> Vec<Section> {
    let all: Vec<_> =
        rows.chunk_by(|a, b| a.job.program == b.job.program).filter_map(Workload::of).collect();
    let (mixes, workloads): (Vec<_>, Vec<_>) =
        all.into_iter().partition(|w| w.unit.job.group == MIXES);
    let means = |heading: &str, note: &str, measures| {
        Section::new(heading, note, table(measures, &workloads))
    };
    vec![
        programs(&workloads),
        means(
            "Beside the paper",
            "Ratios are Memento's over the baseline's. Each cell is a mean over the programs that have the figure: geometric for ratios, and arithmetic for shares. The paper's figures are for functions.",
            HEADLINES,
        ),
        zeroing(&workloads),
        fragmentation(&workloads),
        management(&workloads),
        means(
            "Cycles saved",
            "As shares of the baseline's cycles. The first four rows add up to all that is saved, and leave Go out, as its allocator is not watched.",
            BREAKDOWN,
        ),
        means(
            "Sensitivity",
            "A speedup is over the baseline, unless the row says otherwise.",
            STUDIES,
        ),
        means("Causes", "Measurements that explain the differences from the paper.", CAUSES),
        sharing(&mixes),
    ]
}

const HEADINGS: [&str; 7] = ["", "Paper", "Functions", "Python", "C++", "Go", "Servers"];

/// The mean over the programs that have the figure: geometric for a ratio, and otherwise arithmetic.
fn mean<'a>(&(_, _, show, value): &Measure, members: impl Iterator<Item = Workload<'a>>) -> String {
    let is_ratio = show(Some(1.0)) == times(Some(1.0));
    let values = members.filter_map(|w| value(&w));
    let values: Vec<f64> = values.map(|value| if is_ratio { value.ln() } else { value }).collect();
    let mean = (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64);
    show(mean.map(|mean| if is_ratio { mean.exp() } else { mean }))
}

fn members<'a>(all: &[Workload<'a>], groups: &[&str]) -> impl Iterator<Item = Workload<'a>> {
    all.iter().copied().filter(|w| groups.contains(&w.unit.job.group.as_str()))
}

fn table(measures: &[Measure], workloads: &[Workload]) -> Table {
    let mut table = Table::new(HEADINGS);
    for measure @ (name, paper, ..) in measures {
        let cells = COLUMNS.map(|groups| mean(measure, members(workloads, groups)));
        table.row(*name, [paper.to_string()].into_iter().chain(cells));
    }
    table
}

fn zeroing(workloads: &[Workload]) -> Section {
    const VARIANTS: [&str; 2] = ["zeroing=cache", "zeroing=dram"];
    let mut table = Table::new(["", "Paper", "zeroing=none"].into_iter().chain(VARIANTS));
    for measure @ (name, paper, ..) in HEADLINES.iter().filter(|row| ZEROING.contains(&row.0)) {
        // Prices follow the speedup, so one row each will do.
        let count = if name.starts_with("Price") { 1 } else { 4 };
        for (group, groups) in HEADINGS[2..].iter().zip(COLUMNS).take(count) {
            let paper = if groups == FUNCTIONS { paper } else { NONE };
            let plain = mean(measure, members(workloads, groups));
            let others = VARIANTS.map(|variant| {
                mean(measure, members(workloads, groups).filter_map(|w| w.under(variant)))
            });
            table.row(format!("{name}: {group}"), [paper.into(), plain].into_iter().chain(others));
        }
    }
    let note = "The paper zeroes no data page, so one process could read what another left. The other two settings prevent that.";
    Section::new("Zeroing new pages", note, table)
}

fn fragmentation(workloads: &[Workload]) -> Section {
    let mut table = Table::new(HEADINGS);
    for &(name, paper, sums) in FRAGMENTATION {
        let pooled =
            |groups| members(workloads, groups).filter_map(|w| sums(&w)).sum::<Fragmentation>();
        let cells = COLUMNS.map(|groups| percent(pooled(groups).share()));
        table.row(name, [paper.into()].into_iter().chain(cells));
    }
    let note = "Each cell pools its programs, so one whose heap is nearly empty counts for little. Only pages that hold a small object count.";
    Section::new("Fragmentation", note, table)
}

/// The paper's Table 2.
fn management(workloads: &[Workload]) -> Section {
    let mut table = Table::new(["", "Python", "C++", "Go", "Servers"]);
    table.row("Table 2 of the paper", [0.48, 0.96, 0.56, 0.38].map(Some).map(split));
    let measures: [Measure; 2] = [
        ("The handler, or the steady state", NONE, split, |w| {
            Figures::of(w.baseline()).user_share()
        }),
        ("The whole process", NONE, split, |w| {
            Figures::of(w.unit.baseline.counts(Scope::Whole)).user_share()
        }),
    ];
    for measure in &measures {
        let cells = COLUMNS[1..].iter().map(|groups| mean(measure, members(workloads, groups)));
        table.row(measure.0, cells);
    }
    let note = "The baseline's cycles in the allocator, and those in the kernel's page management, as shares of both.";
    Section::new("Memory management: user / kernel", note, table)
}

fn programs(workloads: &[Workload]) -> Section {
    let mut table = Table::new([
        "",
        "Baseline",
        "Its cycles",
        "Speedup",
        "Interval",
        "From cold",
        "DRAM",
        "Memory",
        "Allocs/kinstr",
        "Arenas",
        "Fragmentation",
    ]);
    for w in workloads {
        let Rates { allocs, fragmentation, .. } = w.figures();
        let rate = ratio(1000 * allocs, w.unit.stats().instructions).unwrap_or(0.0);
        let cells = [
            w.rows[0].job.heap.clone(),
            grouped(w.baseline().elapsed()),
            times(w.unit.speedup()),
            interval_cell(&w.unit),
            times(w.unit.speedup_in(Scope::Whole)),
            times(w.timed(|all| all.dram.bytes)),
            times(w.memory(|all| all.aggregate_bytes)),
            format!("{rate:.1}"),
            grouped(Stats::of(w.whole()).arenas_created),
            percent(fragmentation),
        ];
        table.row(&w.unit.job.program, cells);
    }
    let speedups = workloads.iter().map(|w| (w.unit.job.program.clone(), w.unit.speedup()));
    let chart = speedup_chart("Memento's speedup, in the handler or at steady state", speedups);
    let note = "The paper reports 1.08 to 1.28x for functions, and 1.05 to 1.11x for servers.";
    Section::new("Programs", note, table).with_chart(chart)
}

fn sharing(mixes: &[Workload]) -> Section {
    let mut table = Table::new(["", "Speedup from cold", "Context switches", "HOT flushes"]);
    for w in mixes {
        let [switches, flushes] =
            [w.whole().os.context_switches, Stats::of(w.whole()).hot_flushes].map(grouped);
        table.row(&w.unit.job.program, [times(w.unit.speedup_in(Scope::Whole)), switches, flushes]);
    }
    let note = "The paper finds the cost of flushing the HOT negligible.";
    Section::new("Four processes on one hart", note, table)
}
