//! The seam through which a paper adds to the studies.

use std::sync::OnceLock;

use clap::{ArgMatches, Parser};
use linux::census::{Recorder, Stacks};
use linux::heap::Heap;
use machine::error::Error;
use serde_json::Value;
use simulator::{Catalogue, Counts, Options};
use timing::Config;
use timing::parameters::Parameter;

use crate::compare::{Comparison, Grid};
use crate::report::Section;
use crate::sweep::Row;

/// What a paper has to say in a study. Every method has a default that adds nothing.
#[allow(unused_variables)]
pub trait Chapter: Sync {
    /// More figures of a run, for the JSON and the CSV. Every run must give the same keys.
    fn figures(&self, counts: &Counts) -> Option<Value> {
        None
    }

    /// The objects that its hardware has made, which no watch of `malloc` sees.
    fn hardware_allocs(&self, counts: &Counts) -> u64 {
        0
    }

    /// The cycles for which threads waited for its service without being idle.
    fn polling_cycles(&self, counts: &Counts) -> u64 {
        0
    }

    /// Whether the last hart was its service's.
    fn has_service(&self, counts: &Counts) -> bool {
        false
    }

    /// Why a run on `heap` is not what it seems.
    fn caveat(&self, counts: &Counts, heap: &Heap) -> Option<String> {
        None
    }

    /// The same for a profile.
    fn profile_warning(&self, counts: &Counts, heap: &Heap) -> Option<String> {
        None
    }

    /// For one of its own parameters, whether it can matter to a run.
    fn applies(&self, parameter: &Parameter, options: &Options) -> Option<bool> {
        None
    }

    /// The switch of its hardware's bypass of DRAM, whose worth a comparison measures apart.
    fn bypass(&self) -> Option<&'static Parameter> {
        None
    }

    /// Whether a comparison of these heaps should count objects in every run.
    fn wants_census(&self, heaps: &[(String, Heap)], config: &Config) -> bool {
        false
    }

    /// Adds to the summary's short table of figures.
    fn summarise(&self, grid: &mut Grid) {}

    /// Its tables in a comparison's summary, or in the full report.
    fn sections(&self, comparison: &Comparison, is_full: bool) -> Vec<Section> {
        Vec::new()
    }

    /// More headings and cells for a run's row in a sweep's table.
    fn columns(&self, counts: &Counts) -> Vec<(&'static str, String)> {
        Vec::new()
    }

    /// The group of an evaluation's plan that is its own. Without one it gets all groups that are nobody's.
    fn group(&self) -> Option<&'static str> {
        None
    }

    /// Its tables in the report of an evaluation.
    fn evaluation(&self, rows: &[Row]) -> Vec<Section> {
        Vec::new()
    }

    fn predicting(&self) -> Option<&dyn Predicting> {
        None
    }
}

/// Makes the files of `--model` and `--oracle`.
pub trait Predicting {
    fn recorder(&self, config: &Config) -> Box<dyn Recorder>;

    /// The file of what that has recorded.
    fn oracle(&self, recorder: &dyn Recorder) -> Result<Vec<u8>, Error>;

    /// The file of a model that has learned from one run.
    fn model(&self, stacks: &Stacks, config: &Config, seed: u64) -> Result<Vec<u8>, Error>;
}

/// A command that a paper adds to the program.
pub struct Verb {
    pub command: fn() -> clap::Command,
    pub run: fn(&ArgMatches) -> Result<u8, Error>,
}

impl Verb {
    /// The arguments of `T`. A mistake in them ends the program, as clap does it.
    pub fn arguments<T: Parser>(matches: &ArgMatches) -> T {
        T::from_arg_matches(matches).unwrap_or_else(|error| error.exit())
    }
}

/// All that a build has.
pub struct Papers {
    pub designs: Catalogue,
    pub chapters: &'static [&'static dyn Chapter],
}

static PAPERS: OnceLock<Papers> = OnceLock::new();

impl Papers {
    /// Comes before any study. Only the first call counts.
    pub fn install(self) {
        PAPERS.get_or_init(|| self);
    }
}

fn papers() -> &'static Papers {
    PAPERS.get().unwrap_or(&Papers { designs: Catalogue(&[]), chapters: &[] })
}

pub fn chapters() -> impl Iterator<Item = &'static dyn Chapter> {
    papers().chapters.iter().copied()
}

pub fn designs() -> Catalogue {
    papers().designs
}

/// The default options.
pub fn options() -> Options {
    designs().options()
}

/// The default parameters.
pub fn config() -> Config {
    designs().config()
}

impl dyn Predicting {
    pub fn find() -> Result<&'static dyn Predicting, Error> {
        chapters()
            .find_map(Chapter::predicting)
            .ok_or_else(|| Error::Options("no heap of this build takes predictions".into()))
    }
}
