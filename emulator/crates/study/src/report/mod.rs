//! A report for people: headed sections of tables and charts, as plain text or as one HTML page.
//!
//! Fill a [`Report`] with plain strings. Each form escapes them, so a guest's text stays text.

mod chart;
mod html;
pub mod number;
mod plot;
mod scatter;
mod text;
mod whiskers;

pub use chart::{Bar, Chart};
pub use plot::{Curve, Plot};
pub use scatter::{Dot, Scatter, is_on_front};
pub use whiskers::{Whisker, Whiskers};

/// How far a report's cycles can be trusted. `docs/trust/validation.md` has the checks.
pub const CHECKED_AGAINST: &str = "The model was checked against the simulators rvsim, gem5 and \
    DRAMsim3, and against Debian's kernel, but not against hardware.";

/// A file in SVG with these marks.
fn picture([width, height]: [f64; 2], marks: maud::Markup) -> String {
    let picture = maud::html! {
        svg xmlns="http://www.w3.org/2000/svg" width=(width) height=(height) font-family="sans-serif" font-size="13" {
            rect width="100%" height="100%" fill="white" {}
            (marks)
        }
    };
    picture.into_string() + "\n"
}

/// A finding in one sentence, and the sentences that explain it.
pub struct Headline {
    pub text: String,
    pub details: Vec<String>,
}

impl From<String> for Headline {
    fn from(text: String) -> Self {
        Self { text, details: Vec::new() }
    }
}

#[derive(Default)]
pub struct Report {
    /// The command that made it, such as `memento compare`.
    pub title: String,
    /// The guest's command line.
    pub subject: String,
    pub headlines: Vec<Headline>,
    /// What a reader must know before quoting a number. The text form leaves them to the caller,
    /// since they belong on standard error.
    pub warnings: Vec<String>,
    pub sections: Vec<Section>,
    /// Sentences that hold for all of it, such as [`CHECKED_AGAINST`].
    pub closing: Vec<String>,
    /// Tables that only the page has, folded away at its end, each with its heading.
    pub appendices: Vec<(String, Table)>,
}

#[derive(Default)]
pub struct Section {
    pub heading: String,
    /// How to read it. Only the page shows this and the charts.
    pub note: String,
    pub charts: Vec<Chart>,
    pub plots: Vec<Plot>,
    pub scatter: Option<Scatter>,
    pub whiskers: Vec<Whiskers>,
    pub table: Table,
}

impl Section {
    pub fn new(heading: impl Into<String>, note: impl Into<String>, table: Table) -> Self {
        Self { heading: heading.into(), note: note.into(), table, ..Self::default() }
    }

    pub fn with_chart(self, chart: Chart) -> Self {
        Self { charts: vec![chart], ..self }
    }
}

/// The first column names the rows. The others hold numbers, and are set flush right.
#[derive(Default)]
pub struct Table {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { columns: columns.into_iter().map(Into::into).collect(), rows: Vec::new() }
    }

    pub fn row(&mut self, name: impl Into<String>, cells: impl IntoIterator<Item = String>) {
        self.rows.push([name.into()].into_iter().chain(cells).collect());
    }
}
