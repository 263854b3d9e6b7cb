//! Many runs from one plan, and what their results say together.

mod derived;
mod designs;
mod keys;
mod plan;
pub mod runner;
mod tables;
mod task;

use linux::heap::Heap;
use serde::Serialize;
use serde_json::{Map, Value, json};
use simulator::Counts;

use self::keys::Keys;
pub use self::plan::{Job, Plan};
pub use self::task::{FORMAT, ORACLE, Order, Outcome, Repeat, Task};
use super::chapters;
use super::compare::{Figures, Price, Scope, idle_share};
use super::interval::{either, interval, of_sampling};
use super::report::CHECKED_AGAINST;
use super::report::number::ratio;

/// Goes up when a key or a column is removed or changes its meaning, but not when one is added.
const SCHEMA: u32 = 1;

pub struct Sweep {
    plan: Plan,
    /// For each job, its key and its result. A job that has none is left out of the report.
    results: Vec<Option<(String, Outcome)>>,
    /// What a reader must know of the results as a whole.
    warnings: Vec<String>,
}

/// A job with its result, and with that of its baseline.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub job: &'a Job,
    key: &'a str,
    pub own: &'a Outcome,
    pub baseline: &'a Outcome,
}

impl<'a> Row<'a> {
    pub fn is_baseline(&self) -> bool {
        std::ptr::eq(self.own, self.baseline)
    }

    /// The region of interest, if both runs have one.
    pub fn scope(&self) -> Scope {
        let has_roi = |run: &Outcome| run.failure.is_some() || run.counts(Scope::Roi).elapsed() > 0;
        if has_roi(self.own) && has_roi(self.baseline) { Scope::Roi } else { Scope::Whole }
    }

    pub fn stats(&self) -> &'a Counts {
        self.own.counts(self.scope())
    }

    /// False for a result of the first release, whose aggregate memory cannot be worked out.
    pub fn counts_metadata(&self) -> bool {
        self.own.stats.as_ref().is_none_or(|stats| stats.os.metadata.is_some())
    }

    /// Whether it and its baseline both came to the same end.
    pub fn is_comparable(&self) -> bool {
        let (own, baseline) = (self.own, self.baseline);
        own.failure.is_none()
            && baseline.failure.is_none()
            && own.stdout_sha256 == baseline.stdout_sha256
            && own.origin.agrees_with(&baseline.origin)
    }

    /// Why its speedup is missing, or is not what it seems.
    fn caveat(&self) -> Option<String> {
        let (own, baseline) = (self.own, self.baseline);
        let mut layouts = own.repeats.iter().zip(&baseline.repeats);
        let peer = own.files.peer.as_ref().filter(|_| self.job.task.prepare.is_none());
        if own.failure.is_some() {
            None
        } else if baseline.failure.is_some() {
            Some("its baseline failed".into())
        } else if !own.origin.agrees_with(&baseline.origin) {
            Some("its baseline's result is from another build or other inputs".into())
        } else if !self.is_comparable() || layouts.any(|(a, b)| a.stdout_sha256 != b.stdout_sha256)
        {
            Some("its output differs from its baseline's".into())
        } else if self.job.task.fast_forward && self.scope() == Scope::Whole {
            Some("fast-forward met no region of interest, so its cycles are rough".into())
        } else {
            let heap = Some(self.job.task.heap()).filter(|heap| *heap != Heap::Unchanged);
            chapters()
                .find_map(|chapter| chapter.caveat(self.stats(), heap.as_ref()?))
                .or(peer.map(|peer| format!("it talked to {peer}, which all runs share")))
                .or(idle_share(self.stats()).map(|_| "most of its time was idle".into()))
        }
    }

    /// A count of its own over the same of its baseline.
    pub fn relative(&self, scope: Scope, count: impl Fn(&Counts) -> u64) -> Option<f64> {
        let of = |run: &Outcome| run.failure.is_none().then(|| count(run.counts(scope)));
        ratio(of(self.own)?, of(self.baseline)?)
            .filter(|_| self.own.origin.agrees_with(&self.baseline.origin))
    }

    /// A figure of its own counts and its baseline's, for each layout in turn that has one.
    pub fn by_layout(&self, figure: impl Fn(&Counts, &Counts) -> Option<f64>) -> Vec<f64> {
        let of_layout = |layout| {
            let [own, baseline] = [self.own, self.baseline].map(|run| run.stats_in(layout));
            figure(self.scope().of(own?), self.scope().of(baseline?))
        };
        (0..).map_while(of_layout).collect()
    }

    pub fn speedup_in(&self, scope: Scope) -> Option<f64> {
        self.relative(scope, Counts::elapsed).filter(|&time| time > 0.0).map(f64::recip)
    }

    pub fn speedup(&self) -> Option<f64> {
        self.speedup_in(self.scope())
    }

    /// One for each layout that both it and its baseline ran in.
    fn speedups(&self) -> Option<Vec<f64>> {
        let cycles =
            |run: &Repeat| if self.scope() == Scope::Roi { run.roi_cycles } else { run.cycles };
        let pairs = self.baseline.repeats.iter().zip(&self.own.repeats);
        let others =
            pairs.map(|(baseline, own)| ratio(cycles(baseline), cycles(own)).filter(|&r| r > 0.0));
        [self.speedup()].into_iter().chain(others).collect()
    }

    /// The bits of the hardware that its heap adds, if any, and the estimates of its area and power.
    fn cost(&self) -> Option<(u64, Option<[f64; 2]>)> {
        let tables = crate::designs().storage(Some(&self.job.task.heap()), &self.job.config);
        tables.into_iter().map(|own| (own.bits, own.estimates)).reduce(
            |(bits, first), (more, second)| {
                (bits + more, first.zip(second).map(|(a, b)| [a[0] + b[0], a[1] + b[1]]))
            },
        )
    }

    /// Over those layouts, and with any error of sampling.
    fn interval(&self) -> Option<[f64; 2]> {
        let speedups = self.speedups()?;
        let of_layouts = interval(&speedups).or(self.own.is_bare().then_some([speedups[0]; 2]));
        let sampled = of_sampling(self.baseline.counts(self.scope()), self.stats());
        either(of_layouts, sampled.filter(|_| !self.is_baseline()))
    }

    /// The columns of the CSV file, in order.
    fn cells(&self) -> Vec<(String, Value)> {
        let (job, is_done) = (self.job, self.own.failure.is_none());
        let names = [&job.program, &job.group, &job.variant, &job.heap];
        let names = ["program", "group", "variant", "heap"].into_iter().zip(names);
        let mut cells = Vec::from_iter(names.map(|(key, text)| (key.to_owned(), json!(text))));
        cells.extend(job.point.iter().map(|(key, value)| (key.clone(), json!(value))));
        let mut add = |key: &str, value: Value| cells.push((key.into(), value));
        add("status", json!(if is_done { "done" } else { "failed" }));
        add("note", json!(self.own.failure.clone().or_else(|| self.caveat())));
        let mut measured = |key: &str, value: Value| {
            let needs_metadata = key.starts_with("aggregate_") || key.starts_with("metadata_");
            let is_of_whole = key == "whole_cycles" || key.ends_with("_dollars");
            let is_known = is_done
                && (self.counts_metadata() || !needs_metadata)
                && !(job.task.fast_forward && is_of_whole);
            add(key, if is_known { value } else { Value::Null });
        };
        measured("scope", json!(self.scope()));
        measured("speedup", json!(self.speedup()));
        measured("whole_cycles", json!(self.own.counts(Scope::Whole).elapsed()));
        let price = Price::of(self.own.counts(Scope::Whole), &job.config);
        measured("runtime_dollars", json!(price.peak.runtime_dollars));
        measured("aggregate_runtime_dollars", json!(price.aggregate.runtime_dollars));
        let figures = Figures::of(self.stats());
        for ((key, _), cycles) in super::compare::ACTIVITIES.iter().zip(figures.activities) {
            measured(&format!("{key}_cycles"), json!(cycles));
        }
        for (key, value) in json!(figures).as_object().into_iter().flatten() {
            measured(key, value.clone());
        }
        add("key", json!(self.key));
        add("speedup_low", json!(self.interval().map(|[low, _]| low)));
        add("speedup_high", json!(self.interval().map(|[_, high]| high)));
        add("runs", json!(is_done.then_some(1 + self.own.repeats.len())));
        add("build", json!(self.own.origin.build.get(..16)));
        let sampling = self.stats().sampling;
        add("sample", json!(job.task.sample));
        add("fast_forward", json!(job.task.fast_forward));
        add("cycles_low", json!(sampling.map(|own| own.cycles_interval[0])));
        add("cycles_high", json!(sampling.map(|own| own.cycles_interval[1])));
        let (bits, estimates) = self.cost().unzip();
        let estimates = estimates.flatten();
        add("storage_bits", json!(bits));
        add("estimated_mm2", json!(estimates.map(|own| own[0])));
        add("estimated_mw", json!(estimates.map(|own| own[1])));
        add("schema", json!(SCHEMA));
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
    fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.plan.jobs.iter().zip(&self.results).filter_map(|(job, result)| {
            let ((key, own), (_, baseline)) =
                result.as_ref().zip(self.results[job.baseline].as_ref())?;
            Some(Row { job, key, own, baseline })
        })
    }

    pub fn to_csv(&self) -> Vec<u8> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        for (index, row) in self.rows().enumerate() {
            let cells = row.cells();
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
            speedup_interval: Option<[f64; 2]>,
            task: &'a Task,
            result: &'a Outcome,
        }
        #[derive(Serialize)]
        struct Whole<'a> {
            schema: u32,
            version: &'a str,
            checked_against: &'a str,
            jobs: Vec<Entry<'a>>,
        }
        let jobs = self.rows().map(|row| Entry {
            cells: row.cells().into_iter().collect(),
            speedup_interval: row.interval(),
            task: &row.job.task,
            result: row.own,
        });
        let whole = Whole {
            schema: SCHEMA,
            version: env!("CARGO_PKG_VERSION"),
            checked_against: CHECKED_AGAINST,
            jobs: jobs.collect(),
        };
        serde_json::to_string_pretty(&whole).expect("each task has been written once already")
            + "\n"
    }
}
