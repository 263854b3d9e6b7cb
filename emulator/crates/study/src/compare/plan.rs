//! The runs that a comparison takes.

use linux::heap::{Allocator, Heap};
use simulator::Options;
use timing::Config;
use timing::parameters::Parameter;

use super::run::is_on_hardware;
use super::sensitivity;
use crate::chapters;

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// The run whose figures are reported.
    Main,
    WithoutBypass,
    /// The same in another layout of memory.
    Layout(u64),
    /// The same with another value for this parameter.
    Varied(&'static Parameter, u64),
    /// The baseline once more, on the user's own files. It is the only run that changes them.
    ForReal,
}

pub struct Plan {
    pub name: String,
    /// Its heap's place among those compared.
    pub heap: usize,
    pub purpose: Purpose,
    pub options: Options,
}

impl Plan {
    /// The main run of each named heap.
    pub fn main(heaps: &[(String, Heap)], options: &Options, config: &Config) -> Vec<Self> {
        let predicts =
            |heap: &Heap| matches!(heap, Heap::Own(Allocator { takes_predictions: true, .. }));
        let plan = |(index, (name, heap)): (usize, &(String, Heap))| {
            let mut options = Options { heap: heap.clone(), ..options.clone() };
            options.timing = Some(config.clone());
            options.shortcuts.is_compared = true;
            options.takes_census = chapters().any(|chapter| chapter.wants_census(heaps, config));
            // With no heap to take them, they stay to be refused.
            if heaps.iter().any(|(_, heap)| predicts(heap)) && !predicts(heap) {
                (options.model, options.oracle) = (None, None);
            }
            Self { name: name.clone(), heap: index, purpose: Purpose::Main, options }
        };
        heaps.iter().enumerate().map(plan).collect()
    }

    /// The runs that go with those: without bypass, in further layouts, and with varied parameters.
    pub fn further(main: &[Self], layouts: u64, varies: bool) -> Vec<Self> {
        let is_on = |config: &Config| bypasses().any(|switch| config.get(switch) != 0);
        let has_bypass = |plan: &&Self| {
            is_on_hardware(&plan.options.heap) && plan.options.timing.as_ref().is_some_and(is_on)
        };
        let twins =
            main[1..].iter().filter(has_bypass).map(|plan| plan.like(Purpose::WithoutBypass));
        let repeats = (1..layouts)
            .flat_map(|layout| main.iter().map(move |plan| plan.like(Purpose::Layout(layout))));
        let varied = main.iter().filter(|_| varies).flat_map(|plan| {
            let values = sensitivity::values(&plan.options);
            values.into_iter().map(|(row, value)| plan.like(Purpose::Varied(row, value)))
        });
        twins.chain(repeats).chain(varied).collect()
    }

    /// A main run, changed for another purpose.
    pub fn like(&self, purpose: Purpose) -> Self {
        let mut options = self.options.clone();
        let config = options.timed();
        let detail = match purpose {
            Purpose::Main => String::new(),
            Purpose::WithoutBypass => {
                bypasses().for_each(|switch| config.set(switch, 0));
                " without bypass".into()
            }
            Purpose::Layout(layout) => {
                options.layout = layout;
                format!(" in layout {}", layout + 1)
            }
            Purpose::Varied(row, value) => {
                config.set(row, value);
                format!(" with {}={}", row.key, row.unit.show(value))
            }
            Purpose::ForReal => " with the real files".into(),
        };
        Self { name: self.name.clone() + &detail, heap: self.heap, purpose, options }
    }
}

fn bypasses() -> impl Iterator<Item = &'static Parameter> {
    chapters().filter_map(|chapter| chapter.bypass())
}
