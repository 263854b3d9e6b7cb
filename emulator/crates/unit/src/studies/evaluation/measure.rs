//! A figure of the evaluation, with its means, its intervals and what the paper states.

use study::interval::{mean, of_layouts, of_sampling};
use study::report::number::{NONE, percent, reach, times};
use study::report::{Whisker, Whiskers};

use super::workload::{FUNCTIONS, STEADY, Workload};

/// The column of all groups in [`FUNCTIONS`].
pub const ALL: &str = "Functions";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Its mean is geometric.
    Ratio,
    Share,
    Count,
}

#[derive(Clone, Copy)]
pub struct Measure {
    pub name: &'static str,
    pub kind: Kind,
    pub value: fn(Workload) -> Option<f64>,
    /// What the paper states for a column or a program: a figure, a range, or `under` a figure.
    pub stated: &'static [(&'static str, &'static str)],
    /// A program's weight in a mean.
    pub weight: fn(Workload) -> f64,
    /// The name of its plot's file, if it has a plot.
    pub plot: Option<&'static str>,
    /// Whether a mean leaves out the functions that fail the paper's filter.
    pub filters: bool,
}

#[derive(Clone, Copy)]
pub struct Estimate {
    pub value: f64,
    pub interval: Option<[f64; 2]>,
}

impl Kind {
    pub const fn of(self, name: &'static str, value: fn(Workload) -> Option<f64>) -> Measure {
        Measure { name, kind: self, value, stated: &[], weight: |_| 1.0, plot: None, filters: true }
    }

    /// To the scale on which means are taken.
    fn forth(self, value: f64) -> Option<f64> {
        Some(if self == Self::Ratio { value.ln() } else { value }).filter(|value| value.is_finite())
    }

    fn back(self, value: f64, interval: Option<[f64; 2]>) -> Estimate {
        let back = |value: f64| if self == Self::Ratio { value.exp() } else { value };
        Estimate { value: back(value), interval: interval.map(|bounds| bounds.map(back)) }
    }

    /// The figure, and how far its interval reaches on the wider side.
    pub fn cell(self, estimate: Option<Estimate>) -> String {
        let Some(Estimate { value, interval }) = estimate else { return NONE.into() };
        let (text, scale, digits) = match self {
            Self::Ratio => (times(Some(value)), 1.0, 2),
            Self::Share => (percent(Some(value)), 100.0, 1),
            Self::Count => (format!("{value:.0}"), 1.0, 0),
        };
        let interval = interval.map(|bounds| bounds.map(|bound| scale * bound));
        text.replace("-0.0%", "0.0%") + &reach(scale * value, interval, digits)
    }
}

impl Measure {
    pub const fn stated(self, stated: &'static [(&'static str, &'static str)]) -> Self {
        Self { stated, ..self }
    }

    pub const fn plotted(self, file: &'static str) -> Self {
        Self { plot: Some(file), ..self }
    }

    pub fn statement(&self, label: &str) -> Option<&'static str> {
        self.stated.iter().find(|(own, _)| *own == label).map(|&(_, text)| text)
    }

    /// That of the first layout, with its interval over all.
    pub fn of_program(&self, workload: Workload) -> Option<Estimate> {
        let values = workload.layouts().map_while(|own| self.kind.forth((self.value)(own)?));
        let values = Vec::from_iter(values);
        let mut estimate = self.kind.back(*values.first()?, of_layouts(&values));
        if self.name == super::figures::SPEEDUP.name {
            let pair = workload.plain()?;
            let sampled = of_sampling(pair.baseline.counts(), pair.own.counts());
            estimate.interval = study::interval::either(estimate.interval, sampled);
        }
        Some(estimate)
    }

    /// The mean over a column's programs that have the figure, with its interval over them.
    pub fn of_column(&self, column: &str, all: &[Workload]) -> Option<Estimate> {
        let members = all.iter().filter(|own| {
            let is_in = own.group() == column || column == ALL && FUNCTIONS.contains(&own.group());
            is_in && !(self.filters && own.is_filtered_out())
        });
        let samples = members
            .filter_map(|&own| Some((self.kind.forth((self.value)(own)?)?, (self.weight)(own))));
        let (value, interval) = mean(&Vec::from_iter(samples))?;
        Some(self.kind.back(value, interval))
    }

    pub fn cell(&self, column: &str, all: &[Workload]) -> String {
        self.cell_of(column, self.of_column(column, all))
    }

    /// With what the paper states for this column or program.
    pub fn cell_of(&self, label: &str, estimate: Option<Estimate>) -> String {
        let stated = self.statement(label).filter(|_| estimate.is_some());
        self.kind.cell(estimate) + &stated.map_or(String::new(), |text| format!(" [{text}]"))
    }

    pub fn whisker(
        &self,
        label: &str,
        estimate: Option<Estimate>,
        is_mean: bool,
    ) -> Option<Whisker> {
        let (Estimate { value, interval }, stated) =
            (estimate?, self.statement(label).and_then(range));
        Some(Whisker { label: label.into(), is_mean, value, interval, stated })
    }

    /// A row for each program, and one for the mean of each group.
    pub fn whiskers(&self, heading: &str, all: &[Workload]) -> Option<Whiskers> {
        let (name, mut rows) = (self.plot?, Vec::new());
        for column in FUNCTIONS.into_iter().chain([ALL]).chain(STEADY) {
            for &own in all.iter().filter(|own| own.group() == column) {
                let mark = if own.is_filtered_out() { " (in no mean)" } else { "" };
                let row = self.whisker(own.name(), self.of_program(own), false);
                rows.extend(row.map(|row| Whisker { label: row.label.clone() + mark, ..row }));
            }
            rows.extend(self.whisker(column, self.of_column(column, all), true));
        }
        self.plot_of(name, format!("{heading}: {}", self.name), rows)
    }

    pub fn plot_of(
        &self,
        name: &'static str,
        title: String,
        rows: Vec<Whisker>,
    ) -> Option<Whiskers> {
        let is_ratio = self.kind == Kind::Ratio;
        let (spell, neutral) = (if is_ratio { times } else { percent }, is_ratio.then_some(1.0));
        (!rows.is_empty()).then_some(Whiskers { name, title, spell, neutral, rows })
    }
}

/// The numbers of a statement.
pub fn range(statement: &str) -> Option<[f64; 2]> {
    let number = |text: &str| match text.strip_suffix('%') {
        Some(percent) => percent.parse().ok().map(|percent: f64| percent / 100.0),
        None => text.strip_suffix('x')?.parse().ok(),
    };
    match (statement.strip_prefix("under "), statement.split_once(" to ")) {
        (Some(most), _) => Some([0.0, number(most)?]),
        (_, Some((least, most))) => Some([number(least)?, number(most)?]),
        _ => Some([number(statement)?; 2]),
    }
}

#[test]
fn every_statement_of_the_paper_can_be_plotted() {
    assert_eq!(
        ["1.5x", "under 25%", "1x to 2x"].map(range),
        [[1.5; 2], [0.0, 0.25], [1.0, 2.0]].map(Some)
    );
    let measures = super::figures::TOPICS.iter().flat_map(|topic| topic.measures);
    assert!(measures.flat_map(|own| own.stated).all(|(_, text)| range(text).is_some()));
}
