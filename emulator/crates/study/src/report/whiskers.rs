//! A plot in SVG of values with their intervals, one to a row, beside those that a paper states.

use maud::{Markup, Render, html};

const WIDTH: f64 = 760.0;
/// The plot's own edges. Names are at its left, and values at its right.
const ACROSS: [f64; 2] = [250.0, 680.0];
const TOP: f64 = 52.0;
const ROW: f64 = 18.0;
const OURS: &str = "#0072b2";
const STATED: &str = "#e69f00";
const RULE: &str = "#9aa3ae";

pub struct Whiskers {
    /// Of its file, without the ending.
    pub name: &'static str,
    pub title: String,
    pub spell: fn(Option<f64>) -> String,
    /// The value that means no change.
    pub neutral: Option<f64>,
    pub rows: Vec<Whisker>,
}

pub struct Whisker {
    pub label: String,
    /// It sums up the rows above it.
    pub is_mean: bool,
    pub value: f64,
    pub interval: Option<[f64; 2]>,
    /// The paper's figure, or its range.
    pub stated: Option<[f64; 2]>,
}

impl Whiskers {
    /// As a file of its own.
    pub fn to_svg(&self) -> String {
        super::picture([WIDTH, self.bottom() + ROW], self.marks())
    }

    fn bottom(&self) -> f64 {
        TOP + ROW * self.rows.len() as f64 + ROW / 2.0
    }

    /// The axis has all values, and as much of the intervals as leaves the values a third of it.
    fn axis(&self) -> [f64; 2] {
        let values =
            self.rows.iter().flat_map(|row| row.stated.into_iter().flatten().chain([row.value]));
        let [low, high] = crate::interval::range(values.chain(self.neutral));
        let room = (high - low).max(0.001);
        let bounds = self.rows.iter().filter_map(|row| row.interval).flatten();
        let bounds = bounds.map(|bound| bound.clamp(low - room, high + room));
        let [low, high] = crate::interval::range(bounds.chain([low, high]));
        [low - room / 20.0, high + room / 20.0]
    }

    fn marks(&self) -> Markup {
        let [low, high] = self.axis();
        let x = |value: f64| {
            let share = ((value - low) / (high - low)).clamp(0.0, 1.0);
            (ACROSS[0] + (ACROSS[1] - ACROSS[0]) * share).round()
        };
        let decade = 10_f64.powf(((high - low) / 6.0).log10().floor());
        let steps = [1.0, 2.0, 5.0, 10.0].map(|factor| factor * decade);
        let step = steps.into_iter().find(|step| (high - low) / step <= 6.0).unwrap_or(decade);
        let ticks =
            ((low / step).ceil() as i64..=(high / step).floor() as i64).map(|n| n as f64 * step);
        let rule = |value: f64, opacity: f64| {
            html! {
                path d={ "M" (x(value)) " " (TOP - ROW / 2.0) "V" (self.bottom() - ROW / 2.0) } stroke=(RULE) opacity=(opacity) {}
            }
        };
        let stated = |[from, to]: [f64; 2], y: f64| {
            html! {
                path d={ "M" (from - 2.0) " " (y) "H" (to + 2.0) } stroke=(STATED) stroke-width="13" {}
            }
        };
        let ours = |at: f64, [from, to]: [f64; 2], y: f64| {
            html! {
                path d={ "M" (from) " " (y) "H" (to) } stroke=(OURS) stroke-width="2" {}
                circle cx=(at) cy=(y) r="4" fill=(OURS) {}
            }
        };
        html! {
            text x="8" y="16" font-weight="bold" { (self.title) }
            (ours(ACROSS[0] + 10.0, [ACROSS[0], ACROSS[0] + 20.0], 32.0))
            text x=(ACROSS[0] + 26.0) y="36" { "Ours, with its 95% interval" }
            (stated([ACROSS[0] + 230.0; 2], 32.0))
            text x=(ACROSS[0] + 240.0) y="36" { "Stated by the paper" }
            @for tick in ticks {
                (rule(tick, 0.3))
                text x=(x(tick)) y=(self.bottom() + 8.0) text-anchor="middle" { ((self.spell)(Some(tick))) }
            }
            @if let Some(neutral) = self.neutral { (rule(neutral, 1.0)) }
            @for (index, row) in self.rows.iter().enumerate() {
                @let y = TOP + ROW * index as f64;
                g font-weight=[row.is_mean.then_some("bold")] {
                    @if row.is_mean { path d={ "M8 " (y) "H" (WIDTH - 8.0) } stroke=(RULE) stroke-width=(ROW - 2.0) opacity="0.15" {} }
                    text x=(ACROSS[0] - 8.0) y=(y + 4.0) text-anchor="end" { (row.label) }
                    @if let Some(range) = row.stated { (stated(range.map(x), y)) }
                    (ours(x(row.value), row.interval.unwrap_or([row.value; 2]).map(x), y))
                    text x=(WIDTH - 12.0) y=(y + 4.0) text-anchor="end" { ((self.spell)(Some(row.value))) }
                }
            }
        }
    }
}

impl Render for Whiskers {
    fn render(&self) -> Markup {
        html! {
            figure {
                svg viewBox={ "0 0 " (WIDTH) " " (self.bottom() + ROW) } width="100%" style={ "max-width: " (WIDTH) "px" }
                    role="img" aria-label=(self.title) { (self.marks()) }
            }
        }
    }
}

#[test]
fn a_wide_interval_is_cut_and_a_label_stays_text() {
    let row = |label: &str, value, interval, stated| Whisker {
        label: label.into(),
        is_mean: false,
        value,
        interval,
        stated,
    };
    let rows =
        vec![row("<b>", 1.0, None, Some([2.0, 2.0])), row("", 1.5, Some([1.5, 100.0]), None)];
    let plot =
        Whiskers { name: "", title: "".into(), spell: super::number::times, neutral: None, rows };
    assert_eq!(plot.axis(), [0.95, 3.05]);
    // 2 is the middle of that axis.
    let svg = plot.to_svg();
    assert!(
        svg.contains("M463 52H467") && svg.contains("H680") && svg.contains("&lt;b&gt;"),
        "{svg}"
    );
}
