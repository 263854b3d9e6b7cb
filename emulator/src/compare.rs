//! `memento compare` as a function.

use std::path::Path;

use study::compare::runner::{Input, Study};
use study::interval::MAX_RUNS;

use crate::{Error, Heap, Options, Stats};

/// What [`compare`] has found. It displays as the summary that `memento compare` prints.
#[non_exhaustive]
pub struct Comparison {
    /// In the order that they were given in.
    pub heaps: Vec<HeapResult>,
    /// The reasons not to take the results at face value.
    pub warnings: Vec<String>,
    all: study::compare::Comparison,
}

/// The result of one heap.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct HeapResult {
    /// Over the first heap. There is none for that, nor if either run was cut short.
    pub speedup: Option<f64>,
    /// Its interval over the layouts of memory, and with any error of sampling.
    pub speedup_interval: Option<[f64; 2]>,
    /// Why the speedup is missing, or is not what it seems.
    pub caveats: Vec<String>,
    /// Those of its run in the first layout.
    pub stats: Stats,
}

/// Times the program at `path` on each heap, in `runs` layouts of memory. The first heap is the baseline.
///
/// Each run is a forked process with private files, no input and streams of its own, so the heap and
/// the streams of `options` do not count. The user's files end as one run on the baseline leaves them.
pub fn compare(
    path: impl AsRef<Path>,
    heaps: &[Heap],
    options: &Options,
    runs: u64,
) -> Result<Comparison, Error> {
    if heaps.len() < 2 || !(1..=MAX_RUNS).contains(&runs) {
        return Err(Error::Options(format!(
            "a comparison takes 2 or more heaps, and 1 to {MAX_RUNS} runs"
        )));
    }
    crate::papers::PAPERS.install();
    let (path, mut options) = (path.as_ref(), options.resolve()?);
    options.streams = Default::default();
    let heaps = heaps.iter().map(|heap| Ok((heap.name().display().to_string(), heap.resolve()?)));
    let study = Study {
        name: path.as_os_str(),
        load: &|options| simulator::Emulator::load(path, options),
        options,
        heaps: heaps.collect::<Result<_, Error>>()?,
        jobs: None,
        runs,
        varies_parameters: false,
        prepare: None,
        prints_all: false,
    };
    let all = study.measure(Input::empty)?;
    let heaps = all.heaps.iter().map(|entry| HeapResult {
        speedup: entry.speedup,
        speedup_interval: entry.speedup_interval,
        caveats: entry.caveats.clone(),
        stats: Stats::new(entry.run.stats.clone()),
    });
    Ok(Comparison { heaps: heaps.collect(), warnings: all.warnings.clone(), all })
}

impl Comparison {
    /// What `--json` writes.
    pub fn to_json(&self) -> String {
        self.all.to_json()
    }

    /// What `--html` writes.
    pub fn to_html(&self) -> String {
        self.all.report().to_html()
    }
}

impl std::fmt::Display for Comparison {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.all.summary().fmt(out)
    }
}
