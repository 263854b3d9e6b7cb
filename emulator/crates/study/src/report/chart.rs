//! Bar charts in SVG. Widths are percentages and text is not scaled, so any window can show them.

use maud::{Markup, Render, html};

/// The colours that `page.css` defines.
const COLOURS: usize = 6;
/// In pixels: a bar with the line of text above it.
const ROW: usize = 42;

pub fn colour(index: usize) -> String {
    format!("c{}", index % COLOURS)
}

/// Horizontal bars on one scale. A negative value goes to the left of the axis.
pub struct Chart {
    pub title: String,
    /// The names of the parts that are stacked in each bar. Empty if bars have one part.
    pub legend: Vec<&'static str>,
    pub bars: Vec<Bar>,
}

pub struct Bar {
    pub label: String,
    pub parts: Vec<f64>,
    /// The value in words, with its unit.
    pub text: String,
}

impl Chart {
    /// One with no legend.
    pub fn new(title: &str, bars: impl IntoIterator<Item = Bar>) -> Self {
        Self { title: title.into(), legend: Vec::new(), bars: bars.into_iter().collect() }
    }
}

impl Bar {
    /// One of a single part.
    pub fn new(label: impl Into<String>, value: f64, text: String) -> Self {
        Self { label: label.into(), parts: vec![value], text }
    }

    /// How far it reaches on the side of the axis that has this sign.
    fn reach(&self, sign: f64) -> f64 {
        self.parts.iter().map(|part| (part * sign).max(0.0)).sum()
    }

    /// Where each part starts.
    fn starts(&self) -> impl Iterator<Item = f64> {
        self.parts.iter().scan((0.0, 0.0), |(left, right), &part| {
            let start = if part < 0.0 { *left + part } else { *right };
            *if part < 0.0 { left } else { right } += part;
            Some(start)
        })
    }
}

impl Render for Chart {
    fn render(&self) -> Markup {
        let reach = |sign| self.bars.iter().map(|bar| bar.reach(sign)).fold(0.0, f64::max);
        let (left, span) = (reach(-1.0), (reach(-1.0) + reach(1.0)).max(f64::MIN_POSITIVE));
        let across = |value: f64| format!("{:.2}%", 100.0 * (value / span));
        html! {
            figure {
                figcaption { (self.title) }
                svg width="100%" height=(ROW * self.bars.len()) role="img" aria-label=(self.title) {
                    @for (row, bar) in self.bars.iter().enumerate() {
                        @let top = ROW * row + 20;
                        text x="0" y=(top - 5) { tspan.value { (bar.text) } " " (bar.label) }
                        rect.track y=(top) width="100%" height="16" {}
                        @for (index, (part, start)) in bar.parts.iter().zip(bar.starts()).enumerate() {
                            rect class=(if *part < 0.0 { "loss".into() } else { colour(index) })
                                x=(across(left + start)) y=(top) width=(across(part.abs())) height="16" {
                                title { (self.legend.get(index).copied().unwrap_or(&bar.label)) }
                            }
                        }
                        @if left > 0.0 {
                            line x1=(across(left)) x2=(across(left)) y1=(top - 1) y2=(top + 17) {}
                        }
                    }
                }
                @if !self.legend.is_empty() {
                    ul.legend {
                        @for (index, name) in self.legend.iter().enumerate() {
                            li class=(colour(index)) { (name) }
                        }
                    }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drawn(bars: &[&[f64]]) -> String {
        let bar =
            |parts: &&[f64]| Bar { label: "a".into(), parts: parts.to_vec(), text: "".into() };
        Chart::new("", bars.iter().map(bar)).render().into_string()
    }

    #[test]
    fn parts_stack_away_from_the_axis() {
        let svg = drawn(&[&[1.0, 2.0], &[-1.0]]);
        for rect in [
            r#"x="25.00%" y="20" width="25.00%""#,
            r#"x="50.00%" y="20" width="50.00%""#,
            r#"x="0.00%" y="62" width="25.00%""#,
        ] {
            assert!(svg.contains(rect), "{rect} in {svg}");
        }
    }

    #[test]
    fn zeros_have_no_width() {
        assert!(drawn(&[&[0.0]]).contains(r#"width="0.00%""#));
    }
}
