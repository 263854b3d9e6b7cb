//! The report of a sweep: a table and a chart for each program.

use std::collections::BTreeSet;

use super::{Row, Sweep, designs};
use crate::chapters;
use crate::compare::{Figures, Scope};
use crate::console::advice;
use crate::interval::{WITHIN, holds_one};
use crate::report::number::{NONE, between, grouped, percent, ratio, times};
use crate::report::{Bar, CHECKED_AGAINST, Chart, Headline, Report, Section, Table};

/// The rest are in the CSV file.
const MAX_WARNINGS: usize = 50;

impl Sweep {
    pub fn report(&self) -> Report {
        let rows: Vec<_> = self.rows().collect();
        let failed = rows.iter().filter(|row| row.own.failure.is_some()).count();
        let intervals = rows.iter().filter(|row| !row.is_baseline()).filter_map(Row::interval);
        let (count, within) =
            (intervals.clone().count(), intervals.filter(|&i| holds_one(i)).count());
        let details = (count > 0).then(|| {
            format!("For {within} of the {count} speedups that have an interval, {WITHIN}.")
        });
        let estimated = rows.iter().filter(|row| row.stats().sampling.is_some()).count();
        let estimates = (estimated > 0).then(|| {
            format!(
                "{estimated} of them used sampling or fast-forward, so their cycles are estimates."
            )
        });
        let advice = advice(rows.iter().map(|row| row.own.counts(Scope::Whole)));
        let text = format!("{} of {} jobs gave a result.", rows.len() - failed, rows.len());
        let mut report = Report {
            title: "memento sweep".into(),
            subject: self.plan.name.clone(),
            headlines: vec![Headline {
                text,
                details: estimates.into_iter().chain(details).collect(),
            }],
            warnings: [self.warnings.clone(), warnings(&rows)].concat(),
            closing: advice.into_iter().chain([CHECKED_AGAINST]).map(String::from).collect(),
            ..Report::default()
        };
        let programs = rows.chunk_by(|a, b| a.job.program == b.job.program).map(program);
        if self.plan.has_front {
            report.sections.push(designs::overview(&rows));
            let chosen = designs::held_out(&rows);
            let lacks_choice = chosen.is_none() && self.plan.jobs.iter().any(|job| job.chooses);
            report.sections.extend(chosen);
            report.warnings.extend(designs::gaps(&rows, lacks_choice));
        }
        if self.plan.is_evaluation {
            report.sections.extend(evaluation(&rows));
        }
        if self.plan.is_evaluation || self.plan.has_front {
            report.appendices = programs.map(|section| (section.heading, section.table)).collect();
        } else {
            report.sections = programs.collect();
        }
        report
    }
}

/// The tables of the papers' chapters, each for its own groups.
fn evaluation(rows: &[Row]) -> Vec<Section> {
    let owner = |row: &Row| {
        chapters().filter_map(|chapter| chapter.group()).find(|&group| group == row.job.group)
    };
    let sections = chapters().flat_map(|chapter| {
        let own = rows.iter().copied().filter(|row| owner(row) == chapter.group());
        chapter.evaluation(&Vec::from_iter(own))
    });
    // A table with no figure of ours belongs to a group that has not run.
    let has_figures = |section: &Section| {
        let rows = section.table.rows.iter().filter(|row| !row[0].ends_with("paper"));
        rows.flat_map(|row| &row[1..]).any(|cell| cell != NONE)
    };
    sections.filter(has_figures).collect()
}

fn warnings(rows: &[Row]) -> Vec<String> {
    let name = |row: &Row| format!("{} ({})", row.job.program, row.job.case());
    let failures = rows
        .iter()
        .filter_map(|row| Some(format!("{} failed: {}", name(row), row.own.failure.as_ref()?)));
    let caveats = rows.iter().filter_map(|row| Some(format!("{}: {}", name(row), row.caveat()?)));
    let own: BTreeSet<_> = rows.iter().flat_map(|row| row.own.warnings.iter().cloned()).collect();
    let written = rows.iter().find_map(|row| row.own.files.changed.as_ref()).map(|file| {
        format!("every run started from the files as they are: the jobs' own changes, as to {file}, are in jobs/KEY.files")
    });
    let mut warnings: Vec<_> =
        written.into_iter().chain(failures).chain(caveats).chain(own).collect();
    if warnings.len() > MAX_WARNINGS {
        let rest = warnings.drain(MAX_WARNINGS..).count();
        warnings.push(format!("and {rest} more"));
    }
    warnings
}

fn speedup_chart(title: &str, rows: impl Iterator<Item = (String, Option<f64>)>) -> Chart {
    let bar =
        |(label, speedup): (_, Option<f64>)| Some(Bar::new(label, speedup? - 1.0, times(speedup)));
    Chart::new(title, rows.filter_map(bar))
}

/// A speedup's interval, and whether that leaves any difference.
fn interval_cell(row: &Row) -> String {
    let interval = row.interval().filter(|_| !row.is_baseline());
    between(interval) + if interval.is_some_and(holds_one) { ", includes 1" } else { "" }
}

fn program(rows: &[Row]) -> Section {
    let added =
        |row: &Row| Vec::from_iter(chapters().flat_map(|chapter| chapter.columns(row.stats())));
    let mut table = Table::new(["", "Cycles", "Speedup", "Interval", "DRAM bytes", "Peak pages"]);
    table.columns.extend(added(&rows[0]).into_iter().map(|(heading, _)| heading.into()));
    let (mut speedups, mut cycles) = (Vec::new(), Vec::new());
    for row in rows {
        if row.own.failure.is_some() {
            let rest = vec![NONE.into(); table.columns.len() - 2];
            table.row(row.job.case(), ["failed".into()].into_iter().chain(rest));
            continue;
        }
        let own = Figures::of(row.stats());
        let speedup = if row.is_baseline() { "baseline".into() } else { times(row.speedup()) };
        let reach = row.stats().sampling.map_or(String::new(), |sampling| {
            format!(" ± {}", percent(ratio(sampling.cycles_interval[1] - own.cycles, own.cycles)))
        });
        let mut cells = vec![grouped(own.cycles) + &reach, speedup, interval_cell(row)];
        cells.extend([own.dram_bytes, own.user_peak_pages + own.kernel_peak_pages].map(grouped));
        cells.extend(added(row).into_iter().map(|(_, cell)| cell));
        table.row(row.job.case(), cells);
        speedups.push((row.job.case(), row.speedup().filter(|_| !row.is_baseline())));
        cycles.push(Bar::new(row.job.case(), own.cycles as f64, grouped(own.cycles)));
    }
    let title = "Speedup over the first heap with the same parameters";
    let mut charts = vec![speedup_chart(title, speedups.into_iter()), Chart::new("Cycles", cycles)];
    charts.retain(|chart| !chart.bars.is_empty());
    Section { charts, ..Section::new(&rows[0].job.program, "", table) }
}
