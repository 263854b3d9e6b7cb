//! A comparison as a [`Report`].

use machine::Mode;

use super::figures::{ACTIVITIES, Figures};
use super::{Bill, Comparison, Entry};
use crate::chapters;
use crate::report::number::{NONE, grouped, percent, split};
use crate::report::{Bar, Chart, Report, Section, Table};

const MILLION: f64 = 1e6;

impl Comparison {
    pub fn report(&self) -> Report {
        let others = &self.heaps[1..];
        let mut sections = vec![self.time()];
        sections.extend(others.iter().filter_map(|entry| self.savings(entry)));
        let varied = others.iter().filter_map(|e| Some(e.sensitivity.as_ref()?.section(&e.heap)));
        sections.extend(varied);
        sections.push(self.memory());
        sections.extend(chapters().flat_map(|chapter| chapter.sections(self, true)));
        // A run that was cut short has no price, and bare metal has no pages to bill.
        let is_whole = self.heaps.iter().all(|entry| entry.run.has_finished());
        if is_whole && !self.options.fast_forward && self.has_kernel() {
            sections.push(self.price());
        }
        let mut parameters = Table::new(["Key", "Value"]);
        for row in self.config.parameters() {
            parameters.row(row.key, [row.unit.show(self.config.get(row))]);
        }
        let appendices = vec![("Parameters of the timing model".into(), parameters)];
        Report { sections, appendices, ..self.findings() }
    }

    pub(super) fn has_kernel(&self) -> bool {
        self.heaps[0].run.stats.mode != Mode::Bare
    }

    pub(super) fn has_several_harts(&self) -> bool {
        self.heaps.iter().any(|entry| entry.run.stats.timed(|timing| timing.harts.len()) > 1)
    }

    fn savings(&self, entry: &Entry) -> Option<Section> {
        let (saved, all) = (entry.saved?, self.heaps[0].figures.activities.iter().sum::<u64>());
        let parts = ACTIVITIES.iter().map(|&(_, name)| name).zip(saved.0);
        let mut table = Table::new(["", "Cycles saved", "Of the baseline's"]);
        for (name, cycles) in parts.clone().chain([("Total", saved.total())]) {
            table.row(name, [grouped(cycles), percent(Some(cycles as f64 / all as f64))]);
        }
        let changed = parts.filter(|&(_, cycles)| cycles != 0);
        let bars = changed.map(|(name, cycles)| Bar::new(name, cycles as f64, grouped(cycles)));
        let note = "The baseline's cycles less this heap's, as the table Time has them. The \
                    application's part holds its own cache misses, and any allocator code that was inlined.";
        let section = Section::new(format!("Gain of {}", entry.heap), note, table);
        Some(section.with_chart(Chart::new("Cycles saved", bars)))
    }

    fn time(&self) -> Section {
        let mut grid = Grid::new(&self.heaps);
        let milliseconds = |value| format!("{value:.3}");
        grid.amount("Milliseconds", |entry| 1e3 * entry.figures.seconds, milliseconds);
        grid.count("Instructions", |figures| figures.instructions);
        grid.count("Cycles", |figures| figures.cycles);
        for (index, (_, name)) in ACTIVITIES.into_iter().enumerate() {
            grid.count(&format!("  {name}"), |figures| figures.activities[index]);
        }
        if self.heaps.iter().any(|entry| entry.figures.allocator_cycles() > 0) {
            if self.heaps.iter().all(|entry| entry.figures.large_object_cycles.is_some()) {
                let large = |figures: &Figures| figures.large_object_cycles.unwrap_or(0);
                grid.count("Allocator, up to 512 bytes", |own| own.allocator_cycles() - large(own));
                grid.count("Allocator, larger objects", large);
            }
            let shares = |entry: &Entry| split(entry.figures.user_share());
            grid.row("Allocator / page management", shares, |_| String::new());
        }
        let chart = self.chart("Cycles", &ACTIVITIES.map(|(_, name)| name), |entry| {
            let parts = entry.figures.activities.map(|cycles| cycles as f64);
            (parts.to_vec(), format!("{:.3} ms", 1e3 * entry.figures.seconds))
        });
        let sums =
            if self.has_several_harts() { " The activities are sums over all harts." } else { "" };
        grid.section("Time", &format!("Simulated time, from the timing model.{sums}"), vec![chart])
    }

    fn memory(&self) -> Section {
        let mut grid = Grid::new(&self.heaps);
        grid.count("DRAM traffic, bytes", |figures| figures.dram_bytes);
        let mut charts = vec![self.chart("DRAM traffic", &[], |entry| {
            let bytes = entry.figures.dram_bytes as f64;
            (vec![bytes], format!("{:.2} MB", bytes / MILLION))
        })];
        if !self.has_kernel() {
            return grid.section("Memory", "", charts);
        }
        grid.count("Peak user pages", |figures| figures.user_peak_pages);
        grid.count("Peak kernel pages", |figures| figures.kernel_peak_pages);
        let with_pool = |entry: &Entry| entry.run.scoped(self.scope).os.peak_pages as f64;
        grid.amount("Peak pages, with the pool", with_pool, |pages| grouped(pages as u64));
        grid.count("Total user pages", |figures| figures.user_total_pages);
        grid.count("Total kernel pages", |figures| figures.kernel_total_pages);
        grid.count("Kernel metadata, bytes", |figures| figures.metadata_total_bytes);
        grid.count("Aggregate memory, bytes", |figures| figures.aggregate_bytes);
        grid.count("Page faults", |figures| figures.page_faults);
        grid.rate("Fragmentation of pages", |entry| entry.figures.page_fragmentation);
        charts.push(self.chart("Total pages", &["User", "Kernel"], |entry| {
            let (user, kernel) = (entry.figures.user_total_pages, entry.figures.kernel_total_pages);
            (vec![user as f64, kernel as f64], grouped(user + kernel))
        }));
        let note = "A page has 4 KiB. A total counts it each time it is handed out, and aggregate memory is \
            both totals with the kernel's metadata. Fragmentation is the share that no object uses \
            of the pages that hold small objects.";
        grid.section("Memory", note, charts)
    }

    fn price(&self) -> Section {
        let mut grid = Grid::new(&self.heaps);
        let plain = |value: f64| ((value * 1e3).round() / 1e3).to_string();
        let dollars = |value| format!("${value:.6}");
        grid.amount("Billed ms a call", |entry| 1e3 * entry.price.billed_seconds, plain);
        let mut bill = |memory: &str, of: fn(&Entry) -> &Bill| {
            let mebibytes = |entry: &Entry| of(entry).billed_bytes as f64 / 1048576.0;
            grid.amount(&format!("Billed MiB, {memory}"), mebibytes, plain);
            grid.amount("  Time and memory", |entry| MILLION * of(entry).runtime_dollars, dollars);
            grid.amount("  With request fees", |entry| MILLION * of(entry).total_dollars, dollars);
        };
        bill("peak", |entry| &entry.price.peak);
        bill("aggregate", |entry| &entry.price.aggregate);
        let note = "For the whole run, under the tariff in the price.* parameters: once by its peak \
            memory, and once by its aggregate memory.";
        grid.section("Price of a million calls", note, Vec::new())
    }

    /// A bar for each heap, from its parts and its text.
    fn chart(
        &self,
        title: &str,
        legend: &[&'static str],
        value: impl Fn(&Entry) -> (Vec<f64>, String),
    ) -> Chart {
        let bars = self.heaps.iter().map(|entry| {
            let (parts, text) = value(entry);
            Bar { label: entry.heap.clone(), parts, text }
        });
        Chart { legend: legend.into(), ..Chart::new(title, bars) }
    }
}

/// A table with a column for each heap, and one for its change from the baseline.
pub struct Grid<'a> {
    pub heaps: &'a [Entry],
    table: Table,
}

impl<'a> Grid<'a> {
    pub fn new(heaps: &'a [Entry]) -> Self {
        Self::with_changes(heaps, "Change")
    }

    pub fn with_changes(heaps: &'a [Entry], heading: &str) -> Self {
        let others = heaps[1..].iter().flat_map(|entry| [&entry.heap, heading]);
        Self { heaps, table: Table::new(["", &heaps[0].heap].into_iter().chain(others)) }
    }

    pub fn amount(
        &mut self,
        name: &str,
        get: impl Fn(&Entry) -> f64,
        spell: impl Fn(f64) -> String,
    ) {
        let base = get(&self.heaps[0]);
        let change = |entry: &Entry| match entry.speedup {
            Some(_) if base > 0.0 => format!("{:+.1}%", 100.0 * (get(entry) / base - 1.0)),
            _ => NONE.into(),
        };
        self.row(name, |entry| spell(get(entry)), change);
    }

    pub fn count(&mut self, name: &str, get: impl Fn(&Figures) -> u64) {
        self.amount(name, |entry| get(&entry.figures) as f64, |value| grouped(value as u64));
    }

    pub fn rate(&mut self, name: &str, get: impl Fn(&Entry) -> Option<f64>) {
        let spell = |rate: f64| format!("{:.2}%", 100.0 * rate);
        self.row(name, |entry| get(entry).map_or(NONE.into(), spell), |_| String::new());
    }

    pub fn row(
        &mut self,
        name: &str,
        cell: impl Fn(&Entry) -> String,
        change: impl Fn(&Entry) -> String,
    ) {
        let others = self.heaps[1..].iter().flat_map(|entry| [cell(entry), change(entry)]);
        self.table.row(name, [cell(&self.heaps[0])].into_iter().chain(others));
    }

    pub fn section(self, heading: &str, note: &str, charts: Vec<Chart>) -> Section {
        Section { charts, ..Section::new(heading, note, self.table) }
    }
}
