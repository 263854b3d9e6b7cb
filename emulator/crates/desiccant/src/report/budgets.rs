//! Cold starts as a curve over the platform's memory, with intervals over the traffic's seeds.

use study::report::number::ratio;
use study::report::{Curve, Plot, Section, Table};

use super::cells::{mean_percent, mean_times};
use crate::policy::Policy;
use crate::results::Run;
use crate::single::mean;
use crate::{Case, Study};

/// Of a run.
pub type Figure = fn(&Run) -> Option<u64>;

impl Study<'_> {
    /// One case for each set-up, scale and budget.
    pub(super) fn points(&self) -> impl Iterator<Item = Case<'_>> {
        let (policy, mode) = (self.plan.policies[0].1, self.plan.methods[0]);
        let cases = self.shown().into_iter().map(|run| run.case);
        cases.filter(move |case| case.policy == policy && case.mode == mode)
    }

    /// A policy's runs at a point, one for each seed.
    pub(super) fn seeds<'s>(
        &'s self,
        point: Case<'s>,
        policy: Policy,
    ) -> impl Iterator<Item = &'s Run<'s>> {
        self.plan.seeds.iter().filter_map(move |&seed| self.run_of(Case { seed, policy, ..point }))
    }

    /// For each seed, a `rival` policy's figure over Desiccant's.
    pub(super) fn gains<'s>(
        &'s self,
        point: Case<'s>,
        rival: Policy,
        of: Figure,
    ) -> impl Iterator<Item = f64> {
        let pairs = self.seeds(point, rival).zip(self.seeds(point, Policy::Desiccant));
        pairs.filter_map(move |(rival, own)| ratio(of(rival)?, of(own)?))
    }

    fn rates<'s>(&'s self, point: Case<'s>, policy: Policy) -> impl Iterator<Item = f64> {
        self.seeds(point, policy).filter_map(|run| run.cold_start_rate)
    }

    /// One for each set-up and scale, if the plan has several budgets.
    pub fn curves(&self) -> Vec<Plot> {
        let points = Vec::from_iter(self.points().filter(|_| self.plan.memories.len() > 1));
        let plot = |points: &[Case]| {
            let curve = |(name, policy): &(String, Policy)| {
                let point =
                    |&own: &Case| Some((own.memory as f64, mean(self.rates(own, *policy))?));
                let mut points = Vec::from_iter(points.iter().filter_map(point));
                points.sort_by(|a, b| a.0.total_cmp(&b.0));
                Curve { name: name.clone(), points }
            };
            let mut words = vec!["Cold starts by the platform's memory".into()];
            words.extend(self.setup_words(points[0].setup));
            Plot {
                title: format!("{}, scale {}", words.join(", "), points[0].scale),
                spell_x: |bytes| format!("{:.0} MiB", bytes / f64::from(1 << 20)),
                spell_y: |rate| {
                    format!("{:.1$}%", 100.0 * rate, if rate > 0.0 && rate < 0.01 { 3 } else { 1 })
                },
                curves: self.plan.policies.iter().map(curve).collect(),
            }
        };
        points.chunks(self.plan.memories.len()).map(plot).collect()
    }

    pub(super) fn budgets(&self) -> Section {
        let has = |policy| self.plan.policies.iter().any(|own| own.1 == policy);
        let mut rivals = vec![Policy::Vanilla, Policy::Eager];
        rivals.retain(|&rival| has(rival) && has(Policy::Desiccant));
        let names = self.plan.policies.iter().map(|(name, _)| name.clone());
        let fewer = rivals.iter().map(|rival| format!("Fewer than {}", rival.name()));
        let mut table = Table::new([String::new()].into_iter().chain(names).chain(fewer));
        for point in self.points().filter(|_| self.plan.memories.len() * self.plan.seeds.len() > 1)
        {
            let rates =
                self.plan.policies.iter().map(|&(_, own)| mean_percent(self.rates(point, own)));
            let fewer = rivals
                .iter()
                .map(|&rival| mean_times(self.gains(point, rival, |run| Some(run.cold_starts))));
            let name = Some(self.budget_words(point).join(", ")).filter(|name| !name.is_empty());
            table.row(name.unwrap_or("all seeds".into()), rates.chain(fewer));
        }
        let note = "The share of invocations that start cold, and how many times fewer Desiccant has. Each is a mean over the \
            traffic's seeds, with the reach of its 95% interval.";
        Section { plots: self.curves(), ..Section::new("Cold starts by budget", note, table) }
    }
}
