//! A report as one HTML page, which has no script and loads nothing.

use maud::{DOCTYPE, Markup, PreEscaped, Render, html};

use super::{Report, Table};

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
                @for headline in &self.headlines { p.headline { (headline) } }
                @for warning in &self.warnings { p.warning { b { "Warning: " } (warning) } }
            }
            main {
                @for section in &self.sections {
                    section {
                        h2 { (section.heading) }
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

impl Render for Table {
    fn render(&self) -> Markup {
        html! {
            div.table tabindex="0" {
                table {
                    thead { tr { @for column in &self.columns { th scope="col" { (column) } } } }
                    tbody {
                        @for row in &self.rows {
                            tr {
                                th scope="row" { (row[0]) }
                                @for cell in &row[1..] { td { (cell) } }
                            }
                        }
                    }
                }
            }
        }
    }
}
