//! A heap beside the baseline, in the runs that repeat their main ones.

use super::doubts::Doubt;
use super::run::{Run, Sample};
use super::{Purpose, Scope};

pub struct Pair<'a> {
    pub samples: &'a [Sample],
    pub heap: usize,
    pub scope: Scope,
    /// The main runs of the baseline and of the heap.
    pub runs: [&'a Run; 2],
}

impl Pair<'_> {
    fn find(&self, purpose: Purpose) -> [Option<&Sample>; 2] {
        [0, self.heap]
            .map(|heap| self.samples.iter().find(|s| s.heap == heap && s.purpose == purpose))
    }

    fn has_failed(&self, sample: &Sample) -> bool {
        let main = self.runs[usize::from(sample.heap != 0)];
        sample.status != Some(main.status()) || sample.cycles[self.scope as usize] == 0
    }

    /// A main run stands in where a parameter means nothing to one of the two heaps.
    pub fn speedup(&self, purpose: Purpose) -> Option<f64> {
        let found = self.find(purpose);
        let cycles = |side: usize| match found[side] {
            Some(sample) => (!self.has_failed(sample)).then(|| sample.cycles[self.scope as usize]),
            None => Some(self.runs[side].cycles(self.scope)),
        };
        found[0].or(found[1])?;
        Some(cycles(0)? as f64 / cycles(1)? as f64)
    }

    /// The speedup in each layout. What went wrong in any of the repeats is added to `doubts`.
    pub fn speedups(&self, first: f64, doubts: &mut Vec<Doubt>) -> Vec<f64> {
        let own = self.samples.iter().filter(|sample| [0, self.heap].contains(&sample.heap));
        let failed = own.filter(|sample| self.has_failed(sample)).map(|sample| &sample.name).min();
        let unlike = |name| Doubt::said(format!("the run on {name} did not end as the first did"));
        doubts.extend(failed.map(unlike));
        let layouts =
            (1..).map(Purpose::Layout).take_while(|&layout| self.find(layout)[0].is_some());
        let is_known =
            self.runs[0].stdout.difference(&self.runs[1].stdout).is_ok_and(|line| line.is_some());
        let differs = |layout| {
            let [baseline, own] =
                self.find(layout).map(|sample| sample.map(|sample| &sample.output));
            baseline != own
        };
        if !is_known && failed.is_none() && layouts.clone().any(differs) {
            doubts.push(Doubt::said("standard output differs in another layout".into()));
        }
        [first].into_iter().chain(layouts.filter_map(|layout| self.speedup(layout))).collect()
    }
}
