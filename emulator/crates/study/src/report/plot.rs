//! Line charts in SVG. The lines stretch to any width, and the text around them does not.

use maud::{Markup, html};

use super::chart::colour;

/// Curves over two axes that start at 0.
pub struct Plot {
    pub title: String,
    /// Each spells a value of its axis, with the unit.
    pub spell_x: fn(f64) -> String,
    pub spell_y: fn(f64) -> String,
    pub curves: Vec<Curve>,
}

pub struct Curve {
    pub name: String,
    pub points: Vec<(f64, f64)>,
}

/// They share a vertical scale, so that the eye can compare them.
pub fn together(plots: &[Plot]) -> Markup {
    let points = plots.iter().flat_map(Plot::points);
    let height = points.fold(f64::MIN_POSITIVE, |top, &(_, y)| top.max(y));
    html! { @for plot in plots { (plot.render(height)) } }
}

impl Plot {
    fn points(&self) -> impl Iterator<Item = &(f64, f64)> {
        self.curves.iter().flat_map(|curve| &curve.points)
    }

    fn render(&self, height: f64) -> Markup {
        let width = self.points().fold(f64::MIN_POSITIVE, |right, &(x, _)| right.max(x));
        let place = |&(x, y): &(f64, f64)| {
            format!("{:.2},{:.2} ", 100.0 * (x / width), 100.0 - 100.0 * (y / height))
        };
        html! {
            figure {
                figcaption { (self.title) }
                p.axis { span { ((self.spell_y)(height)) } }
                svg.plot width="100%" height="180" viewBox="0 0 100 100" preserveAspectRatio="none"
                    role="img" aria-label=(self.title) {
                    rect.track width="100" height="100" {}
                    @for (index, curve) in self.curves.iter().enumerate() {
                        polyline class=(colour(index)) points=(String::from_iter(curve.points.iter().map(place))) {
                            title { (curve.name) }
                        }
                    }
                }
                p.axis { span { "0" } span { ((self.spell_x)(width)) } }
                ul.legend {
                    @for (index, curve) in self.curves.iter().enumerate() {
                        li class=(colour(index)) { (curve.name) }
                    }
                }
            }
        }
    }
}
