//! The designs of a sweep side by side: what each gains over all programs, and what it costs.
//!
//! A *design* is a heap with a variant and a point of the parameters.

use std::collections::BTreeSet;

use super::Row;
use crate::compare::Scope;
use crate::interval::{either, geometric_mean, holds_one, interval, of_sampling};
use crate::report::number::{NONE, between, times};
use crate::report::{Bar, Chart, Dot, Scatter, Section, Table, is_on_front};

/// The rows of one design, one for each program.
struct Design<'a> {
    name: String,
    rows: Vec<Row<'a>>,
}

/// A mean over programs and layouts.
#[derive(Clone, Copy)]
struct Estimate {
    mean: f64,
    interval: Option<[f64; 2]>,
}

fn precisely(ratio: f64) -> String {
    format!("{ratio:.3}x")
}

fn kilobytes(bits: f64) -> String {
    format!("{:.1} KB", bits / 8000.0)
}

/// Those with a result for every program among `rows`, in the order of the plan.
fn designs<'a>(rows: &[Row<'a>]) -> Vec<Design<'a>> {
    let (mut all, programs) =
        (Vec::<Design>::new(), rows.chunk_by(|a, b| a.job.program == b.job.program).count());
    let is_named =
        |row: &&Row| !row.is_baseline() && row.is_comparable() && row.speedup().is_some();
    for &row in rows.iter().filter(is_named) {
        let name = row.job.case();
        match all.iter_mut().find(|design| design.name == name) {
            Some(design) => design.rows.push(row),
            None => all.push(Design { name, rows: vec![row] }),
        }
    }
    all.retain(|design| design.rows.len() == programs);
    all
}

/// Each of `rows` is measured against its own baseline.
fn speedup(rows: &[Row]) -> Estimate {
    let all = Vec::from_iter(
        rows.iter()
            .map(|row| row.speedups().or(row.speedup().map(|own| vec![own])).unwrap_or_default()),
    );
    let layouts = 0..all.iter().map(Vec::len).min().unwrap_or(0);
    let means = Vec::from_iter(
        layouts.map(|layout| geometric_mean(&Vec::from_iter(all.iter().map(|own| own[layout])))),
    );
    let sampled =
        rows.iter().filter_map(|row| of_sampling(row.baseline.counts(row.scope()), row.stats()));
    let reach = sampled.map(|[low, high]| (high / low).ln() / 2.0).reduce(f64::hypot);
    let (mean, factor) =
        (geometric_mean(&means), reach.map(|reach| (reach / rows.len() as f64).exp()));
    Estimate {
        mean,
        interval: either(interval(&means), factor.map(|own| [mean / own, mean * own])),
    }
}

impl Design<'_> {
    /// Its bits, and the estimates of its area and power. None if it adds no hardware that can be built.
    fn cost(&self) -> Option<(f64, Option<[f64; 2]>)> {
        self.rows[0].cost().map(|(bits, estimates)| (bits as f64, estimates))
    }

    /// The peak of the whole run, over the baseline's.
    fn memory(&self) -> f64 {
        let peak = |row: &Row| {
            row.relative(Scope::Whole, |own| own.os.pages.user_peak + own.os.pages.kernel_peak)
        };
        geometric_mean(&Vec::from_iter(self.rows.iter().map(|row| peak(row).unwrap_or(1.0))))
    }

    fn point(&self) -> Option<[f64; 2]> {
        Some([self.cost()?.0, speedup(&self.rows).mean])
    }
}

/// Whether each is on the Pareto front of speedup against storage.
fn front(designs: &[Design]) -> Vec<bool> {
    let points = Vec::from_iter(designs.iter().map(Design::point));
    points
        .iter()
        .map(|own| own.is_some_and(|own| is_on_front(own, points.iter().flatten().copied())))
        .collect()
}

pub fn overview(rows: &[Row]) -> Section {
    let (all, mut dots) = (designs(rows), Vec::new());
    let mut table = Table::new([
        "",
        "Speedup",
        "Interval",
        "Peak memory",
        "Storage",
        "Area, estimated",
        "Power, estimated",
        "Front",
    ]);
    let (mut speedups, mut memories) = (Vec::new(), Vec::new());
    for (design, is_on_front) in all.iter().zip(front(&all)) {
        let (Estimate { mean, interval }, memory, cost) =
            (speedup(&design.rows), design.memory(), design.cost());
        let estimates = cost.and_then(|cost| cost.1);
        let cells = [
            Some(precisely(mean)),
            Some(between(interval)),
            Some(times(Some(memory))),
            cost.map(|cost| kilobytes(cost.0)),
            estimates.map(|[area, _]| format!("{area:.4} mm²")),
            estimates.map(|[_, power]| format!("{power:.2} mW")),
            is_on_front.then(|| "yes".into()),
        ];
        table.row(&design.name, cells.map(|cell| cell.unwrap_or(NONE.into())));
        speedups.push(Bar::new(&design.name, mean - 1.0, precisely(mean)));
        memories.push(Bar::new(&design.name, memory - 1.0, times(Some(memory))));
        let name = design.name.split_once(", ").map_or(&*design.name, |(_, rest)| rest).into();
        dots.extend(cost.map(|(cost, _)| Dot { name, cost, worth: mean, interval }));
    }
    let title = "Speedup against storage, and the Pareto front".into();
    let scatter = (!dots.is_empty()).then_some(Scatter {
        title,
        spell_cost: kilobytes,
        spell_worth: precisely,
        dots,
    });
    let note = "Each figure is a geometric mean over all programs, against each one's first heap, and a speedup is one over the layouts too. \
                A design that lacks a program's result is left out. Area and power are scaled from those of its paper.";
    let charts = vec![Chart::new("Speedup", speedups), Chart::new("Peak memory", memories)];
    Section { scatter, charts, ..Section::new("Designs", note, table) }
}

/// The front of the programs that choose, as the others see it beside the plan's first design.
pub fn held_out(rows: &[Row]) -> Option<Section> {
    let (choosing, others): (Vec<Row>, Vec<Row>) = rows.iter().partition(|row| row.job.chooses);
    let (chosen, judged) = (designs(&choosing), designs(&others));
    let (first, front) = (judged.first().filter(|_| !chosen.is_empty())?, front(&chosen));
    let mut front = Vec::from_iter(
        chosen.iter().zip(front).filter(|own| own.1).map(|own| (own.0, speedup(&own.0.rows).mean)),
    );
    front.sort_by(|a, b| b.1.total_cmp(&a.1));
    let mut table = Table::new([
        "",
        "Storage",
        "Speedup when chosen",
        "Held out",
        "Over the first design",
        "Interval",
    ]);
    for (design, when_chosen) in front {
        let Some(own) = judged.iter().find(|own| own.name == design.name) else { continue };
        let pairs = own
            .rows
            .iter()
            .zip(&first.rows)
            .map(|(&own, first)| Row { baseline: first.own, ..own });
        let Estimate { mean, interval } = speedup(&Vec::from_iter(pairs));
        let remark = if interval.is_some_and(holds_one) { ", includes 1" } else { "" };
        let storage = own.cost().map_or(NONE.into(), |cost| kilobytes(cost.0));
        let speedups = [when_chosen, speedup(&own.rows).mean, mean].map(precisely);
        table.row(
            &design.name,
            [storage].into_iter().chain(speedups).chain([between(interval) + remark]),
        );
    }
    let note = format!(
        "These designs are the front on the programs of choose_on, the fastest first. The last three columns are of the \
         other programs. The first design is {}.",
        first.name
    );
    Some(Section::new("Chosen designs", note, table))
}

/// Says what the two tables lack. `lacks_choice` tells that the plan asks for the second, and that there is none.
pub fn gaps(rows: &[Row], lacks_choice: bool) -> impl Iterator<Item = String> {
    let mut lacking =
        BTreeSet::from_iter(rows.iter().filter(|row| !row.is_baseline()).map(|row| row.job.case()));
    for design in designs(rows) {
        lacking.remove(&design.name);
    }
    let left_out = lacking.first().map(|first| {
        format!(
            "designs that lack a speedup for some program are left out ({}, such as `{first}`): results.csv has each job's figures",
            lacking.len()
        )
    });
    let no_choice = lacks_choice.then(|| {
        "no design is chosen, since that needs results for the programs of choose_on and for the others".into()
    });
    left_out.into_iter().chain(no_choice)
}
