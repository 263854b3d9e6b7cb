//! The jobs of one program, which the report finds by the names of their variants.

use serde_json::Value;
use simulator::{Counts, Stats};
use study::compare::{Figures, Scope, is_on_hardware};
use study::report::number::ratio;
use study::sweep::{Outcome, Row};
use timing::{Config, Cycles};

pub const FUNCTIONS: [&str; 3] = ["Python", "C++", "Go"];
/// These are measured in their steady state, and all others from start to end.
pub const STEADY: [&str; 2] = ["Servers", "Platform"];
pub const MIXES: &str = "Mixes";
/// The least allocations in a thousand instructions that the paper asks of a function.
const FILTER: f64 = 0.5;

/// A program in one layout of memory.
#[derive(Clone, Copy)]
pub struct Workload<'a> {
    rows: &'a [Row<'a>],
    /// The plain job on Memento.
    unit: &'a Row<'a>,
    layout: usize,
}

/// The part of a run that is measured.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    stats: &'a Stats,
    scope: Scope,
    pub config: &'a Config,
}

/// A run, and the one that it is set against.
#[derive(Clone, Copy)]
pub struct Pair<'a> {
    pub own: Run<'a>,
    pub baseline: Run<'a>,
}

impl<'a> Workload<'a> {
    /// None unless the runs on Memento and on the baseline agree, and have timed all that is measured.
    pub fn of(rows: &'a [Row<'a>]) -> Option<Self> {
        let is_plain =
            |row: &&Row| row.job.variant.is_empty() && is_on_hardware(&row.job.task.heap());
        let unit = rows.iter().find(is_plain)?;
        let own = Self { rows, unit, layout: 0 };
        let is_timed = !unit.job.task.fast_forward || own.scope() == Scope::Roi;
        (unit.is_comparable() && is_timed).then_some(own)
    }

    pub fn name(self) -> &'a str {
        &self.unit.job.program
    }

    pub fn group(self) -> &'a str {
        stem(&self.unit.job.group)
    }

    pub fn layouts(self) -> impl Iterator<Item = Self> {
        (0..=self.unit.own.repeats.len()).map(move |layout| Self { layout, ..self })
    }

    /// A program in no group is measured as a server is.
    fn scope(self) -> Scope {
        let is_whole = FUNCTIONS.contains(&self.group()) || self.group() == MIXES;
        if is_whole { Scope::Whole } else { self.unit.scope() }
    }

    fn jobs(self, variant: &str) -> impl Iterator<Item = &'a Row<'a>> {
        self.rows.iter().filter(move |row| stem(&row.job.variant) == variant && row.is_comparable())
    }

    fn pair(self, row: &'a Row<'a>) -> Option<Pair<'a>> {
        let (scope, config) = (self.scope(), &row.job.config);
        let run = |own: &'a Outcome| Some(Run { stats: own.stats_in(self.layout)?, scope, config });
        Some(Pair { own: run(row.own)?, baseline: run(row.baseline)? })
    }

    pub fn plain(self) -> Option<Pair<'a>> {
        self.pair(self.unit)
    }

    /// A variant's run, over its baseline. A variant of two heaps needs `own_baseline`.
    pub fn under(self, variant: &str) -> Option<Pair<'a>> {
        let mut runs = self.jobs(variant).filter(|row| !row.is_baseline());
        self.pair(runs.next().filter(|_| runs.next().is_none())?)
    }

    /// Memento over that run.
    pub fn over(self, variant: &str) -> Option<Pair<'a>> {
        Some(Pair { baseline: self.under(variant)?.own, ..self.plain()? })
    }

    /// Memento over the fastest software allocator that was tried, with the name of that.
    pub fn over_best(self) -> Option<(Pair<'a>, &'a str)> {
        let rows = self.jobs("").take(1).chain(self.jobs("software"));
        let runs = rows.map(|row| Some((self.pair(row)?.own, &*row.job.heap)));
        let runs = runs.collect::<Option<Vec<_>>>()?;
        let (baseline, name) = runs.into_iter().min_by_key(|(run, _)| run.counts().elapsed())?;
        Some((Pair { baseline, ..self.plain()? }, name))
    }

    /// What its allocation profile has for the part that is measured.
    pub fn profile(self) -> Option<&'a Value> {
        let profile = &self.jobs("profile").next().filter(|_| self.layout == 0)?.own.profile;
        Some(if self.scope() == Scope::Roi { &profile["roi"] } else { profile })
    }

    /// The paper's MallocPKI. Without a profile, only the objects that the unit serves are known.
    pub fn allocation_rate(self) -> Option<f64> {
        let Pair { own, baseline } = self.plain()?;
        let counted = self.profile().and_then(|profile| profile["allocations"].as_u64());
        ratio(1000 * counted.unwrap_or(own.unit().allocs), baseline.counts().instructions)
    }

    pub fn is_filtered_out(self) -> bool {
        FUNCTIONS.contains(&self.group()) && self.allocation_rate().is_none_or(|rate| rate < FILTER)
    }
}

/// What follows a comma in the name of a group or a variant matters only to the plan.
fn stem(name: &str) -> &str {
    name.split(',').next().unwrap_or_default()
}

impl<'a> Run<'a> {
    pub fn counts(self) -> &'a Counts {
        self.scope.of(self.stats)
    }

    pub fn figures(self) -> Figures {
        Figures::of(self.counts())
    }

    pub fn unit(self) -> crate::Stats {
        crate::Stats::of(self.counts())
    }

    pub fn cycles(self) -> Cycles {
        self.counts().timed(|timing| timing.total.cycles)
    }

    /// The allocator's cycles for objects of up to 512 bytes. None if it was not watched throughout.
    pub fn small_object_cycles(self) -> Option<u64> {
        let figures = self.figures();
        Some(figures.allocator_cycles() - figures.large_object_cycles?)
    }

    /// None if the run has no such part.
    pub fn within(self, scope: Scope) -> Option<Self> {
        Some(Self { scope, ..self }).filter(|run| run.counts().elapsed() > 0)
    }
}

impl Pair<'_> {
    pub fn within(self, scope: Scope) -> Option<Self> {
        Some(Self { own: self.own.within(scope)?, baseline: self.baseline.within(scope)? })
    }

    /// A count of its own over the same of the baseline.
    pub fn relative(self, count: impl Fn(Run) -> u64) -> Option<f64> {
        ratio(count(self.own), count(self.baseline))
    }

    pub fn speedup(self) -> Option<f64> {
        ratio(self.baseline.counts().elapsed(), self.own.counts().elapsed())
    }

    pub fn traffic(self) -> Option<f64> {
        self.relative(|run| run.figures().dram_bytes)
    }

    /// An amount of aggregate memory in the whole process. A result of the first release has none.
    pub fn memory(self, amount: fn(&Figures) -> u64) -> Option<f64> {
        self.own.stats.os.metadata?;
        self.within(Scope::Whole)?.relative(|run| amount(&run.figures()))
    }

    /// The cycles saved in these activities, as a share of the baseline's.
    pub fn saved(self, activities: fn(Cycles) -> u64) -> Option<f64> {
        let all = self.baseline.counts().elapsed();
        let [before, after] =
            [self.baseline, self.own].map(|run| ratio(activities(run.cycles()), all));
        Some(before? - after?)
    }
}
