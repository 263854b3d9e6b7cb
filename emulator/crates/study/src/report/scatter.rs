//! A scatter plot in SVG, with its Pareto front: the dots that no other beats at the same cost or less.

use maud::{Markup, Render, html};

const WIDTH: f64 = 900.0;
const HEIGHT: f64 = 420.0;
/// The plot's own edges. The room at the right is for names.
const ACROSS: [f64; 2] = [70.0, 720.0];
const UP: [f64; 2] = [370.0, 30.0];
const LINE_OF_TEXT: f64 = 15.0;

pub struct Scatter {
    pub title: String,
    pub spell_cost: fn(f64) -> String,
    pub spell_worth: fn(f64) -> String,
    pub dots: Vec<Dot>,
}

pub struct Dot {
    pub name: String,
    /// It is above 0, and its axis is logarithmic.
    pub cost: f64,
    pub worth: f64,
    pub interval: Option<[f64; 2]>,
}

/// Whether no other of these pairs of a cost and a worth is as good in both, and better in one.
pub fn is_on_front(own: [f64; 2], mut all: impl Iterator<Item = [f64; 2]>) -> bool {
    !all.any(|other| other[0] <= own[0] && other[1] >= own[1] && other != own)
}

impl Scatter {
    /// As a file of its own.
    pub fn to_svg(&self) -> String {
        super::picture([WIDTH, HEIGHT], self.marks())
    }

    fn marks(&self) -> Markup {
        let span = |values: &mut dyn Iterator<Item = f64>| {
            let [low, high] = values
                .fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], own| {
                    [low.min(own), high.max(own)]
                });
            let margin = ((high - low) / 20.0).max(0.001);
            [low - margin, high + margin]
        };
        let costs = span(&mut self.dots.iter().map(|dot| dot.cost.log2()));
        let worths =
            span(&mut self.dots.iter().flat_map(|dot| dot.interval.unwrap_or([dot.worth; 2])));
        let place = |value: f64, [low, high]: [f64; 2], [start, end]: [f64; 2]| {
            (start + (end - start) * (value - low) / (high - low)).round()
        };
        let (x, y) =
            (|cost: f64| place(cost.log2(), costs, ACROSS), |worth| place(worth, worths, UP));
        let all = || self.dots.iter().map(|dot| [dot.cost, dot.worth]);
        let mut front = Vec::from_iter(
            self.dots.iter().filter(|dot| is_on_front([dot.cost, dot.worth], all())),
        );
        front.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        let steps = front.iter().enumerate().map(|(index, dot)| match index {
            0 => format!("M{} {}", x(dot.cost), y(dot.worth)),
            _ => format!("H{}V{}", x(dot.cost), y(dot.worth)),
        });
        // The names stand in a column, in the order of the front, and keep clear of each other.
        let names = front.iter().rev().scan(0.0, |above: &mut f64, dot| {
            *above = y(dot.worth).max(*above + LINE_OF_TEXT);
            Some((dot, *above))
        });
        let ticks = |[low, high]: [f64; 2]| {
            (0..5).map(move |step| low + (high - low) * (0.1 + 0.2 * f64::from(step)))
        };
        html! {
            text x=(ACROSS[0]) y="18" { (self.title) }
            @for worth in ticks(worths) {
                path d={ "M" (ACROSS[0]) " " (y(worth)) "H" (ACROSS[1]) } stroke="#9aa3ae" opacity="0.3" {}
                text x=(ACROSS[0] - 6.0) y=(y(worth) + 4.0) text-anchor="end" { ((self.spell_worth)(worth)) }
            }
            @for cost in ticks(costs).map(f64::exp2) {
                path d={ "M" (x(cost)) " " (UP[0]) "V" (UP[1]) } stroke="#9aa3ae" opacity="0.3" {}
                text x=(x(cost)) y=(UP[0] + 20.0) text-anchor="middle" { ((self.spell_cost)(cost)) }
            }
            path d=(String::from_iter(steps)) fill="none" stroke="#e69f00" stroke-width="2" {}
            @for (dot, height) in names {
                path d={ "M" (x(dot.cost)) " " (y(dot.worth)) "L" (ACROSS[1] + 6.0) " " (height) } stroke="#9aa3ae" stroke-dasharray="2 3" {}
                text x=(ACROSS[1] + 10.0) y=(height + 4.0) { (dot.name) }
            }
            @for dot in &self.dots {
                @if let Some([low, high]) = dot.interval {
                    path d={ "M" (x(dot.cost)) " " (y(low)) "V" (y(high)) } stroke="#0072b2" opacity="0.5" {}
                }
                circle cx=(x(dot.cost)) cy=(y(dot.worth)) r="4" fill="#0072b2" { title { (dot.name) } }
            }
        }
    }
}

impl Render for Scatter {
    fn render(&self) -> Markup {
        html! {
            figure {
                svg viewBox={ "0 0 " (WIDTH) " " (HEIGHT) } width="100%" role="img" aria-label=(self.title) { (self.marks()) }
            }
        }
    }
}

#[test]
fn the_front_has_those_that_none_beats() {
    let all = [[1.0, 1.0], [2.0, 3.0], [2.0, 2.0], [3.0, 3.0], [4.0, 5.0], [1.0, 1.0]];
    assert_eq!(
        all.map(|own| is_on_front(own, all.into_iter())),
        [true, true, false, false, true, true]
    );
}
