//! Line charts in SVG. The lines stretch to any width, and the text around them does not.

use maud::{Markup, html};

use super::chart::colour;

/// Of a file, and the plot's own edges in it. The room at the right is for names.
const SIZE: [f64; 2] = [760.0, 340.0];
const ACROSS: [f64; 2] = [70.0, 640.0];
const UP: [f64; 2] = [305.0, 35.0];
const INKS: [&str; 3] = ["#0072b2", "#e69f00", "#009e73"];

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

    /// As a file of its own, with a mark at each point. It suits curves of few points.
    pub fn to_svg(&self) -> String {
        let most =
            |of: fn(&(f64, f64)) -> f64| self.points().map(of).fold(f64::MIN_POSITIVE, f64::max);
        let (width, height) = (most(|point| point.0), most(|point| point.1));
        let place = |share: f64, [start, end]: [f64; 2]| (start + (end - start) * share).round();
        let (x, y) = (|x: f64| place(x / width, ACROSS), |y: f64| place(y / height, UP));
        let marks = html! {
            text x=(ACROSS[0]) y="18" { (self.title) }
            @for share in [0.0, 0.25, 0.5, 0.75, 1.0] {
                @let (across, up) = (place(share, ACROSS), place(share, UP));
                path d={ "M" (ACROSS[0]) " " (up) "H" (ACROSS[1]) "M" (across) " " (UP[0]) "V" (UP[1]) } stroke="#9aa3ae" opacity="0.3" {}
                text x=(ACROSS[0] - 6.0) y=(up + 4.0) text-anchor="end" { ((self.spell_y)(share * height)) }
                text x=(across) y=(UP[0] + 20.0) text-anchor="middle" { ((self.spell_x)(share * width)) }
            }
            @for ((line, curve), ink) in (1..).zip(&self.curves).zip(INKS.iter().cycle()) {
                @let points = curve.points.iter().map(|point| format!("{},{} ", x(point.0), y(point.1)));
                polyline points=(String::from_iter(points)) fill="none" stroke=(ink) stroke-width="2" {}
                @for point in &curve.points { circle cx=(x(point.0)) cy=(y(point.1)) r="3" fill=(ink) {} }
                text x=(ACROSS[1] + 16.0) y=(UP[1] + 18.0 * f64::from(line)) fill=(ink) { (curve.name) }
            }
        };
        super::picture(SIZE, marks)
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
