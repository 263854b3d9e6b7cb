//! What a comparison says first: each speedup with its interval and its causes, and two short tables.

use super::figures::{ACTIVITIES, Figures};
use super::tables::Grid;
use super::{Comparison, Entry, Scope, saved};
use crate::chapters;
use crate::console::advice;
use crate::interval::geometric_mean;
use crate::report::number::{NONE, between, grouped, rounded};
use crate::report::{CHECKED_AGAINST, Headline, Report, Section};

impl Comparison {
    /// The start of [`Self::report`], for a terminal.
    pub fn summary(&self) -> Report {
        let mut sections = vec![self.cycles(), self.other_figures()];
        sections.extend(chapters().flat_map(|chapter| chapter.sections(self, false)));
        let mut report = Report { sections, ..self.findings() };
        report.closing.push("For all tables, add --full.".into());
        report
    }

    /// A report with no tables yet.
    pub(super) fn findings(&self) -> Report {
        Report {
            title: "memento compare".into(),
            subject: self.command.join(" "),
            headlines: self.heaps[1..].iter().map(|entry| self.headline(entry)).collect(),
            warnings: self.warnings.clone(),
            closing: advice(self.heaps.iter().map(|entry| &entry.run.stats.whole))
                .into_iter()
                .chain([CHECKED_AGAINST])
                .map(String::from)
                .collect(),
            ..Report::default()
        }
    }

    fn headline(&self, entry: &Entry) -> Headline {
        let baseline = &self.heaps[0];
        let place = if self.scope == Scope::Roi { " in the region of interest" } else { "" };
        let (pair, caveats) =
            (format!("{} over {}{place}", entry.heap, baseline.heap), entry.caveats.join("; "));
        let Some((speedup, saved)) = entry.speedup.zip(entry.saved) else {
            return format!("No speedup of {pair} can be given: {caveats}").into();
        };
        let but = if caveats.is_empty() { "" } else { ", but " };
        let mut details = vec![self.interval(entry)];
        let sampling = baseline.run.stats.sampling.zip(entry.sampling_interval);
        details.extend(sampling.map(|(own, interval)| {
            let (options, interval) = (own.options(), between(Some(interval)));
            format!("With {options}, the cycles are not exact, which alone gives an interval of {interval}.")
        }));
        details.extend(entry.sensitivity.iter().flat_map(|sensitivity| sensitivity.sentences()));
        let elapsed = i128::from(baseline.figures.cycles) - i128::from(entry.figures.cycles);
        details.push(saved.explaining(elapsed).sentence(&entry.heap));
        details.push(saved::bound_sentence(&baseline.heap, &baseline.figures, speedup));
        details.extend(entry.bypass_cycles.map(|cycles| {
            let verb = if cycles < 0 { "save" } else { "cost" };
            let speedup =
                baseline.figures.cycles as f64 / (entry.figures.cycles as i128 + cycles) as f64;
            let cycles = rounded(cycles.unsigned_abs() as u64);
            format!(
                "Turning bypass off would {verb} {cycles} cycles, for a speedup of {speedup:.2}x."
            )
        }));
        Headline { text: format!("Speedup of {pair}: {speedup:.2}x{but}{caveats}"), details }
    }

    fn interval(&self, entry: &Entry) -> String {
        match (entry.speedup_interval, entry.speedups.len()) {
            (None, _) if self.options.runs == 1 => "One run gives no interval.".into(),
            (None, _) => "It has no interval, since a run in another layout failed.".into(),
            (interval, 1) if entry.sampling_interval.is_some() => {
                format!("In one layout of memory, its interval is {}.", between(interval))
            }
            (Some(_), 1) => {
                "A bare-metal program has only one layout, so its interval is this figure.".into()
            }
            (interval, runs) => {
                let (mean, interval) = (geometric_mean(&entry.speedups), between(interval));
                format!(
                    "Over {runs} layouts of memory, its mean is {mean:.3}x and its interval is {interval}."
                )
            }
        }
    }

    /// The activities that took any time, with what each heap saves in them.
    fn cycles(&self) -> Section {
        let mut grid = Grid::with_changes(&self.heaps, "Saved");
        let mut row = |name, cycles: &dyn Fn(&Figures) -> u64| {
            let of = |entry: &Entry| i128::from(cycles(&entry.figures));
            let saved = |entry: &Entry| {
                entry.saved.map_or(NONE.into(), |_| grouped(of(&self.heaps[0]) - of(entry)))
            };
            if self.heaps.iter().any(|entry| of(entry) > 0) {
                grid.row(name, |entry| grouped(of(entry)), saved);
            }
        };
        for (index, (_, name)) in ACTIVITIES.into_iter().enumerate() {
            row(name, &|figures| figures.activities[index]);
        }
        if self.has_several_harts() {
            row("Total of all harts", &|figures| figures.activities.iter().sum());
        }
        row(if self.has_several_harts() { "Elapsed" } else { "Total" }, &|figures| figures.cycles);
        grid.section("Cycles", "", Vec::new())
    }

    fn other_figures(&self) -> Section {
        let mut grid = Grid::new(&self.heaps);
        grid.count("Instructions", |figures| figures.instructions);
        grid.count("DRAM traffic, bytes", |figures| figures.dram_bytes);
        if self.has_kernel() {
            grid.count("Peak pages", |figures| figures.user_peak_pages + figures.kernel_peak_pages);
            grid.count("Page faults", |figures| figures.page_faults);
        }
        chapters().for_each(|chapter| chapter.summarise(&mut grid));
        grid.section("Other figures", "", Vec::new())
    }
}
