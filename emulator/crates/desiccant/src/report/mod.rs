//! The results of `memento faas` as tables and charts.

mod budgets;
mod cells;
mod paper;
mod runs;
mod singles;

use study::report::number::grouped;
use study::report::{CHECKED_AGAINST, Report};

use self::cells::{memory, milliseconds};
use super::plan::{Setup, USUAL_INVOCATIONS};
use super::policy::Policy;
use super::results::{MEMORY_ERROR, Run};
use super::runtime::Runtime;
use super::single::Single;
use super::{Case, Method, Study};

impl Study<'_> {
    pub fn report(&self) -> Report {
        let mut sections = vec![self.requests(), self.resources(), self.garbage(), self.times()];
        let optional = [self.budgets(), self.settings(), self.arenas(), self.replay_error()];
        sections.extend(optional.into_iter().filter(|section| !section.table.rows.is_empty()));
        sections.extend(self.plan.is_evaluation.then(|| self.beside_the_paper()));
        let (requests, cores) = (grouped(self.traffic.invocations), self.plan.platform.cores);
        let memories = self.plan.memories.iter().copied();
        let mut ends = vec![memories.clone().min(), memories.max()];
        ends.dedup();
        let memory = Vec::from_iter(ends.into_iter().map(memory)).join(" to ");
        let mut headline = format!("{requests} requests on {cores} cores and {memory}.");
        if let [first, _, ..] = self.plan.seeds[..] {
            headline += &format!(" The tables of single runs show seed {first}.");
        }
        Report {
            title: "memento faas".into(),
            subject: self.plan.name.clone(),
            headlines: vec![headline.into()],
            closing: vec![CHECKED_AGAINST.into()],
            warnings: self.warnings(),
            sections,
            appendices: Vec::new(),
        }
    }

    /// These names leave out what all runs have in common.
    fn setup_words(&self, setup: Setup) -> Vec<String> {
        let words = [
            (self.plan.heaps.len() > 1).then(|| setup.heap.into()),
            (self.plan.instance_memories.len() > 1)
                .then(|| format!("{} MiB each", setup.instance_memory >> 20)),
        ];
        words.into_iter().flatten().collect()
    }

    fn budget_words(&self, case: Case) -> Vec<String> {
        let mut words = self.setup_words(case.setup);
        words.extend((self.plan.scales.len() > 1).then(|| format!("scale {}", case.scale)));
        words.extend((self.plan.memories.len() > 1).then(|| format!("{} MiB", case.memory >> 20)));
        words
    }

    fn name(&self, &Run { case, .. }: &Run) -> String {
        let mut words = self.budget_words(case);
        words.push(case.policy.name().into());
        words.extend((case.seed != self.plan.seeds[0]).then(|| format!("seed {}", case.seed)));
        words.extend((case.mode == Method::Execute).then(|| "executed".into()));
        words.join(", ")
    }

    fn title(&self, single: &Single) -> String {
        [self.setup_words(single.setup), vec![single.function.into()]].concat().join(", ")
    }

    fn lacks_event(&self, single: &Single) -> bool {
        let alike = self.functions.iter().filter(|own| own.setup == single.setup);
        self.plan.functions.iter().zip(alike).any(|(function, before)| {
            function.next.as_deref() == Some(single.function) && before.cold_nanos.is_none()
        })
    }

    fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for single in &self.functions {
            let (title, count) = (self.title(single), single.changed_answers);
            if let Some(cause) = single.failure {
                let excuse = if self.lacks_event(single) {
                    " with no event, since the function before it failed"
                } else {
                    ""
                };
                warnings.push(format!("{title} failed while it was profiled{excuse}: {cause}"));
            }
            if count > 0 {
                warnings.push(format!("{title}: {count} answers differ after a collection; does it keep state, or read a clock?"));
            }
        }
        for run in &self.runs {
            let name = self.name(run);
            warnings.extend(run.failures.iter().map(|failure| format!("{name}: {failure}")));
        }
        for run in self.shown() {
            let name = self.name(run);
            if let Some([fewest, most]) = run.cold_starts_range
                && [fewest, most]
                    .iter()
                    .any(|own| 10 * own.abs_diff(run.cold_starts) > run.cold_starts)
            {
                warnings.push(format!(
                    "{name} is a close call: an error of {:.0}% in the replay's memory would make its cold \
                     starts {fewest} to {most}; mode = \"execute\" settles it",
                    100.0 * MEMORY_ERROR
                ));
            }
            if run.case.policy == Policy::Desiccant && run.evictions > 0 && run.reclaims == 0 {
                let advice = "lower instance_memory, desiccant.threshold or desiccant.timeout";
                warnings.push(format!("{name} evicted but never reclaimed; {advice}"));
            }
        }
        for run in self.shown().into_iter().filter(|run| run.is_overloaded()) {
            let (name, wait) = (self.name(run), milliseconds(run.mean_queueing_nanos));
            warnings.push(format!(
                "{name} is overloaded: a request waits {wait} on average for a core or for memory, so its \
                 latencies are those of the queue; lower traffic.rate or traffic.scale, or add cores or memory"
            ));
        }
        let (count, compiles) =
            (self.plan.profile_invocations, |own: &Single| own.runtime != Runtime::Python);
        let outlives = |run: &Run| {
            run.case.mode == Method::Replay && run.invocations > run.cold_starts * count as u64
        };
        if count < USUAL_INVOCATIONS
            && self.functions.iter().any(compiles)
            && self.runs.iter().any(outlives)
        {
            warnings.push(format!(
                "each profile ends after {count} invocations, when Java and JavaScript may still be getting faster, \
                 but the replayed instances live longer; raise profile_invocations"
            ));
        }
        if self.traffic.rows_repeated > 0 {
            warnings.push(format!(
                "{} rows of the trace repeat a function, and are added to its first; days that are joined need their headers",
                grouped(self.traffic.rows_repeated)
            ));
        }
        if self.runs.iter().any(|run| run.requests == 0) {
            warnings.push("some traffic ended within its warm-up".into());
        }
        if self.traffic.rows_left_out > 0 {
            let (rows, most) = (grouped(self.traffic.rows_left_out), self.plan.traffic.functions);
            warnings.push(format!(
                "{rows} rows of the trace are left out, since traffic.functions is {most}"
            ));
        }
        warnings
    }

    fn run_of(&self, case: Case) -> Option<&Run<'_>> {
        self.runs.iter().find(|run| run.case == case)
    }

    /// The runs that tables show one by one: those of the first seed.
    fn shown(&self) -> Vec<&Run<'_>> {
        self.runs.iter().filter(|run| run.case.seed == self.plan.seeds[0]).collect()
    }
}
