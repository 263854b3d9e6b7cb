//! Training, and the lifetime heap's part in comparisons, sweeps and the evaluation.

mod command;
mod evaluation;
mod footprint;
mod train;

use std::any::Any;

use linux::census::{Recorder, Stacks};
use linux::heap::Heap;
use machine::error::Error;
use simulator::{Counts, Options};
use study::compare::Comparison;
use study::report::{Section, Table};
use study::sweep::Row;
use study::{Chapter, Predicting, SampledStacks};
use timing::Config;
use timing::parameters::Parameter;

pub use self::command::VERB;
use self::train::{Corpus, Lesson};
use crate::parameters::{PARAMETERS, base_nanos};
use crate::{HEAP, Oracle, USUAL_BASE};

/// The work of the heap, over all processes.
#[derive(Default, serde::Deserialize)]
struct Stats {
    predictor: String,
    base: Option<String>,
    allocs: u64,
    oracle_misses: u64,
    stack_walks: u64,
    inferences: u64,
    disagreements: u64,
    recycled_spans: u64,
    recycled_blocks: u64,
    pages_opened: u64,
    pages_released: u64,
    #[serde(default)]
    pages_reused: u64,
    promotions: u64,
    demotions: u64,
}

fn stats_of(counts: &Counts) -> Option<Stats> {
    counts.part(HEAP.name)
}

fn section(heading: impl Into<String>, table: Table) -> Section {
    Section::new(heading, "", table)
}

pub struct Llama;

impl Chapter for Llama {
    fn caveat(&self, counts: &Counts, _: &Heap) -> Option<String> {
        let own = stats_of(counts)?;
        if own.allocs == 0 {
            Some("no allocation reached the lifetime heap".into())
        } else if 100 * own.oracle_misses > own.allocs {
            Some("its oracle did not know over 1% of the objects".into())
        } else {
            (own.predictor == "none").then(|| "it had no model".into())
        }
    }

    fn applies(&self, parameter: &Parameter, options: &Options) -> Option<bool> {
        PARAMETERS.contains(parameter).then(|| options.heap == Heap::Own(&HEAP))
    }

    fn wants_census(&self, heaps: &[(String, Heap)], config: &Config) -> bool {
        config.huge_pages != 0 || heaps.iter().any(|(_, heap)| *heap == Heap::Own(&HEAP))
    }

    fn sections(&self, comparison: &Comparison, _: bool) -> Vec<Section> {
        footprint::sections(comparison).unwrap_or_default()
    }

    fn group(&self) -> Option<&'static str> {
        Some("Lifetime")
    }

    fn evaluation(&self, rows: &[Row]) -> Vec<Section> {
        evaluation::sections(rows).into()
    }

    fn predicting(&self) -> Option<&dyn Predicting> {
        Some(self)
    }
}

impl Predicting for Llama {
    fn recorder(&self, config: &Config) -> Box<dyn Recorder> {
        Box::new(Oracle::new(base_nanos(config).unwrap_or(USUAL_BASE)))
    }

    fn oracle(&self, recorder: &dyn Recorder) -> Result<Vec<u8>, Error> {
        (recorder as &dyn Any).downcast_ref::<Oracle>().expect("it is our own recorder").to_file()
    }

    fn model(&self, stacks: &Stacks, config: &Config, seed: u64) -> Result<Vec<u8>, Error> {
        let mut corpus = Corpus::default();
        corpus.add(&SampledStacks::new(stacks));
        let lesson = Lesson { base_nanos: base_nanos(config), thinning: 1, seed, steps: None };
        Ok(lesson.train(corpus, Corpus::default(), &|_, _, _| ())?.0.to_file())
    }
}
