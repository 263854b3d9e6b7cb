//! A report as one HTML page, which has no script and loads nothing.

use maud::{DOCTYPE, Markup, PreEscaped, Render, html};

use super::{Report, Table};

/// The characters that fit across a window of 1,100 pixels, and across half of it.
const WIDTH: usize = 112;
const HALF_WIDTH: usize = 52;
/// A longer name of a row or a column is broken into lines.
const NAME_WIDTH: usize = 24;

impl Report {
    pub fn to_html(&self) -> String {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (self.title) ": " (self.subject) }
                    link rel="icon" href="data:,";
                    style { (PreEscaped(include_str!("page.css"))) }
                }
                body { (self.body()) }
            }
        };
        page.into_string() + "\n"
    }

    fn body(&self) -> Markup {
        html! {
            header {
                h1 { (self.title) " " code { (self.subject) } }
                @for headline in &self.headlines {
                    p.headline { (headline.text) }
                    @if !headline.details.is_empty() { p.details { (headline.details.join(" ")) } }
                }
                @for warning in &self.warnings { p.warning { b { "Warning: " } (warning) } }
                @for line in &self.closing { p.note { (line) } }
            }
            main {
                @for section in &self.sections {
                    section.wide[section.table.width() > HALF_WIDTH] {
                        h2 { (section.heading) }
                        @if let Some(scatter) = &section.scatter { (scatter) }
                        @for plot in &section.whiskers { (plot) }
                        @for chart in &section.charts { (chart) }
                        (super::plot::together(&section.plots))
                        (section.table)
                        @if !section.note.is_empty() { p.note { (section.note) } }
                    }
                }
            }
            footer {
                @for (heading, table) in &self.appendices {
                    details { summary { (heading) } (table) }
                }
                p.note { "Made by memento " (env!("CARGO_PKG_VERSION")) "." }
            }
        }
    }
}

impl Table {
    /// The characters that a column takes, with its margin.
    fn width_of(&self, column: usize) -> usize {
        let length = |text: &str| text.chars().count();
        let words = self.columns[column].split(' ').map(|word| length(word).min(NAME_WIDTH));
        let cells = self.rows.iter().filter_map(|row| row.get(column)).map(|cell| length(cell));
        let widest = words.chain(cells).max().unwrap_or(0);
        1 + if column == 0 { widest.min(NAME_WIDTH) } else { widest }
    }

    fn width(&self) -> usize {
        (0..self.columns.len()).map(|column| self.width_of(column)).sum()
    }

    /// The columns after the first, in groups that each fit beside it.
    fn parts(&self) -> Vec<Vec<usize>> {
        let (mut parts, mut used) = (vec![Vec::new()], 0);
        for column in 1..self.columns.len() {
            let width = self.width_of(column);
            if used > 0 && self.width_of(0) + used + width > WIDTH {
                parts.push(Vec::new());
                used = 0;
            }
            parts.last_mut().into_iter().for_each(|part| part.push(column));
            used += width;
        }
        parts
    }
}

impl Render for Table {
    fn render(&self) -> Markup {
        let heading = |column: usize| {
            let name = self.columns.get(column).map_or("", String::as_str);
            let is_long = name.split(' ').any(|word| word.chars().count() > NAME_WIDTH);
            html! { th.long[is_long] scope="col" { (name) } }
        };
        html! {
            @for part in self.parts() {
                div.table tabindex="0" {
                    table {
                        thead { tr { (heading(0)) @for &column in &part { (heading(column)) } } }
                        tbody {
                            @for row in &self.rows {
                                tr {
                                    th scope="row" { (row[0]) }
                                    @for cell in part.iter().filter_map(|&column| row.get(column)) { td { (cell) } }
                                }
                            }
                        }
                    }
                }
            }
        }
    }
}
