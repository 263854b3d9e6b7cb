//! Many runs from one plan, and what their results say together.

mod evaluation;
mod keys;
mod lifetimes;
mod plan;
mod tables;
mod task;

use serde::Serialize;
use serde_json::{Map, Value, json};

pub use self::keys::Keys;
pub use self::plan::{Job, Plan};
pub use self::task::{FORMAT, ORACLE, Outcome, Task};
use super::compare::{Figures, Price, Scope, count, idle_share, lifetime_caveat};

/// Goes up when a key or a column is removed or changes its meaning, but not when one is added.
const SCHEMA: u32 = 1;

pub struct Sweep {
    plan: Plan,
    /// These two have an entry for each job.
    keys: Vec<String>,
    outcomes: Vec<Outcome>,
}

/// A job with its result, and with that of its baseline.
#[derive(Clone, Copy)]
struct Row<'a> {
    job: &'a Job,
    key: &'a str,
    own: &'a Outcome,
    baseline: &'a Outcome,
}

impl<'a> Row<'a> {
    fn is_baseline(&self) -> bool {
        std::ptr::eq(self.own, self.baseline)
    }

    /// The region of interest, if both runs have one.
    fn scope(&self) -> Scope {
        let has_roi = |run: &Outcome| run.failure.is_some() || count(&run.stats, "/roi/cycles") > 0;
        if has_roi(self.own) && has_roi(self.baseline) { Scope::Roi } else { Scope::Whole }
    }

    fn stats(&self) -> &'a Value {
        self.scope().of(&self.own.stats)
    }

    fn figures(&self) -> Option<Figures> {
        self.own.failure.is_none().then(|| Figures::of(self.stats()))
    }

    fn price(&self) -> Price {
        Price::of(&self.own.stats, &self.job.config)
    }

    /// Whether it and its baseline both came to the same end.
    fn is_comparable(&self) -> bool {
        let (own, baseline) = (self.own, self.baseline);
        own.failure.is_none()
            && baseline.failure.is_none()
            && own.stdout_sha256 == baseline.stdout_sha256
    }

    /// Why its speedup is missing, or is not what it seems.
    fn caveat(&self) -> Option<&'static str> {
        let allocs = self.figures()?.allocs;
        if self.baseline.failure.is_some() {
            Some("its baseline failed")
        } else if !self.is_comparable() {
            Some("its output differs from its baseline's")
        } else if self.job.task.heap == "memento" && allocs == 0 {
            Some("no allocation reached the Memento unit")
        } else {
            lifetime_caveat(self.stats())
                .or(idle_share(self.stats()).map(|_| "most of its time was idle"))
        }
    }

    /// A count of its own over the same of its baseline.
    fn relative(&self, scope: Scope, pointer: &str) -> Option<f64> {
        let [own, baseline] = [self.own, self.baseline]
            .map(|run| run.failure.is_none().then(|| count(scope.of(&run.stats), pointer)));
        super::report::number::ratio(own?, baseline?)
    }

    fn speedup_in(&self, scope: Scope) -> Option<f64> {
        self.relative(scope, "/cycles").filter(|&time| time > 0.0).map(f64::recip)
    }

    fn speedup(&self) -> Option<f64> {
        self.speedup_in(self.scope())
    }

    /// The columns of the CSV file, in order.
    fn cells(&self, parameters: &[String]) -> Vec<(String, Value)> {
        let (job, is_done) = (self.job, self.own.failure.is_none());
        let names = [
            ("program", &job.program),
            ("group", &job.group),
            ("variant", &job.variant),
            ("heap", &job.heap),
        ];
        let names = names.into_iter().chain(parameters.iter().map(String::as_str).zip(&job.point));
        let mut cells: Vec<_> = names.map(|(key, text)| (key.to_owned(), json!(text))).collect();
        let mut add = |key: &str, value: Value| cells.push((key.into(), value));
        add("status", json!(if is_done { "done" } else { "failed" }));
        add("note", json!(self.own.failure.as_deref().or(self.caveat())));
        let mut measured =
            |key: &str, value: Value| add(key, if is_done { value } else { Value::Null });
        measured("scope", json!(self.scope()));
        measured("speedup", json!(self.speedup()));
        measured("whole_cycles", json!(count(&self.own.stats, "/cycles")));
        measured("runtime_dollars", json!(self.price().peak.runtime_dollars));
        measured("aggregate_runtime_dollars", json!(self.price().aggregate.runtime_dollars));
        let figures = Figures::of(self.stats());
        for ((key, _), cycles) in super::compare::ACTIVITIES.iter().zip(figures.activities) {
            measured(&format!("{key}_cycles"), json!(cycles));
        }
        json!(figures)
            .as_object()
            .into_iter()
            .flatten()
            .for_each(|(key, value)| measured(key, value.clone()));
        add("key", json!(self.key));
        cells
    }
}

/// A spreadsheet would run text that starts like a formula.
fn csv_cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) if text.trim_start().starts_with(['=', '+', '-', '@']) => {
            format!("'{text}")
        }
        Value::String(text) => text.clone(),
        number => number.to_string(),
    }
}

impl Sweep {
    pub fn new(plan: Plan, keys: Vec<String>, outcomes: Vec<Outcome>) -> Self {
        Self { plan, keys, outcomes }
    }

    fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        let jobs = self.plan.jobs.iter().zip(&self.keys).zip(&self.outcomes);
        jobs.map(|((job, key), own)| Row { job, key, own, baseline: &self.outcomes[job.baseline] })
    }

    pub fn has_failures(&self) -> bool {
        self.outcomes.iter().any(|outcome| outcome.failure.is_some())
    }

    pub fn to_csv(&self) -> Vec<u8> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        for (index, row) in self.rows().enumerate() {
            let cells = row.cells(&self.plan.parameters);
            let header = (index == 0).then(|| cells.iter().map(|(key, _)| key.clone()).collect());
            let values: Vec<_> = cells.iter().map(|(_, value)| csv_cell(value)).collect();
            for record in header.into_iter().chain([values]) {
                writer.write_record(record).expect("all rows have the same columns");
            }
        }
        writer.into_inner().expect("a vector takes any write")
    }

    pub fn to_json(&self) -> String {
        #[derive(Serialize)]
        struct Entry<'a> {
            #[serde(flatten)]
            cells: Map<String, Value>,
            task: &'a Task,
            result: &'a Outcome,
        }
        #[derive(Serialize)]
        struct Whole<'a> {
            schema: u32,
            version: &'a str,
            jobs: Vec<Entry<'a>>,
        }
        let jobs = self.rows().map(|row| Entry {
            cells: row.cells(&self.plan.parameters).into_iter().collect(),
            task: &row.job.task,
            result: row.own,
        });
        let whole =
            Whole { schema: SCHEMA, version: env!("CARGO_PKG_VERSION"), jobs: jobs.collect() };
        serde_json::to_string_pretty(&whole).expect("each task has been written once already")
            + "\n"
    }
}
