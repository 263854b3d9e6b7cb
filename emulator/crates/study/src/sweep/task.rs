//! One run of a sweep, in a form that another process or machine can carry out, and its result.

use std::collections::BTreeMap;
use std::ops::Not;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use linux::census::{Census, SAMPLING_PERIOD, Stacks};
use linux::heap::Heap;
use machine::Mode;
use machine::error::Error;
use overlay::Trail;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use simulator::digest::digest_of_file;
use simulator::{Counts, Emulator, Options, Stats};
use timing::Shortcuts;

use crate::Predicting;
use crate::compare::Scope;

/// Of the files in a sweep's `jobs` folder. It is part of each job's key.
pub const FORMAT: u32 = 1;

/// Its paths are relative to `directory`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Task {
    pub directory: PathBuf,
    pub command: Vec<String>,
    pub heap: String,
    /// Nothing comes from the host's environment, so every machine gives the same result.
    pub env: BTreeMap<String, String>,
    pub settings: Vec<String>,
    pub sysroot: Option<String>,
    pub stdin: Option<String>,
    pub harts: usize,
    pub memory: u64,
    pub seed: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub date: Option<String>,
    pub max_instructions: Option<u64>,
    pub roi: Option<String>,
    #[serde(default, skip_serializing_if = "Not::not")]
    pub sample: bool,
    #[serde(default, skip_serializing_if = "Not::not")]
    pub fast_forward: bool,
    pub profile: bool,
    /// What predicts for the heap `lifetime`: [`LEARNED`], [`ORACLE`], or the path of a model.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lifetimes: Option<String>,
    /// More variables for the run that a model is learned from.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub training_env: BTreeMap<String, String>,
    /// The layouts of memory that it runs in.
    #[serde(default = "one")]
    pub runs: u64,
    /// The command of `--prepare`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prepare: Option<String>,
}

/// What a file that lacks a format, or a number of runs, stands for.
fn one<T: From<u8>>() -> T {
    1.into()
}

/// A task as it is stored.
#[derive(Serialize, Deserialize)]
pub struct Order {
    #[serde(default = "one")]
    pub format: u32,
    #[serde(default)]
    pub origin: Origin,
    #[serde(flatten)]
    pub task: Task,
}

/// What a result depends on besides its task. It is empty in the files of the first release.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Origin {
    /// The emulator's version, and the digest of its program.
    pub version: String,
    pub build: String,
    /// The name and the digest of each input.
    pub files: Vec<(String, String)>,
}

impl Origin {
    /// Whether two results may be set against each other.
    pub fn agrees_with(&self, other: &Self) -> bool {
        let differs = |(name, digest): &(String, String)| {
            other.files.iter().any(|file| file.0 == *name && file.1 != *digest)
        };
        self.build == other.build && !self.files.iter().any(differs)
    }
}

/// A run in a further layout.
#[derive(Serialize, Deserialize)]
pub struct Repeat {
    pub cycles: u64,
    pub roi_cycles: u64,
    pub stdout_sha256: String,
    /// Older results lack them.
    #[serde(default)]
    pub stats: Option<Stats>,
}

pub const LEARNED: &str = "learned";
pub const ORACLE: &str = "oracle";

#[derive(Default, Serialize, Deserialize)]
pub struct Outcome {
    pub format: u32,
    /// Why the run does not count.
    pub failure: Option<String>,
    pub warnings: Vec<String>,
    pub stdout_sha256: String,
    /// As `--stats` writes them. None if it could not run.
    pub stats: Option<Stats>,
    /// As `memento profile --json` writes it, without the statistics.
    pub profile: Value,
    #[serde(default)]
    pub repeats: Vec<Repeat>,
    #[serde(default)]
    pub files: Trail,
    /// What [`Outcome::revisited_now`] gave when the job ran.
    #[serde(default)]
    pub revisited_then: Option<String>,
    #[serde(default)]
    pub origin: Origin,
}

impl Outcome {
    pub fn failed(cause: String) -> Self {
        Self { format: FORMAT, failure: Some(cause), ..Self::default() }
    }

    /// A bare-metal program lies where it was linked, so it has only one layout.
    pub fn is_bare(&self) -> bool {
        self.stats.as_ref().is_some_and(|stats| stats.mode == Mode::Bare)
    }

    /// Those of a layout, counted from 0.
    pub fn stats_in(&self, layout: usize) -> Option<&Stats> {
        layout.checked_sub(1).map_or(self.stats.as_ref(), |n| self.repeats.get(n)?.stats.as_ref())
    }

    pub fn counts(&self, scope: Scope) -> &Counts {
        static NOTHING: LazyLock<Stats> = LazyLock::new(Stats::default);
        scope.of(self.stats.as_ref().unwrap_or(&NOTHING))
    }

    /// The state of the cache or database that the job would have changed, as seen from its folder.
    pub fn revisited_now(&self) -> Option<String> {
        let path = Path::new(self.files.revisited.as_ref()?);
        let digest = path.is_file().then(|| digest_of_file(path).ok()).flatten();
        Some(digest.unwrap_or_else(|| path.exists().to_string()))
    }

    /// That file, if it is no longer as the job found it.
    pub fn outdated_by(&self) -> Option<&str> {
        let then = self.revisited_then.as_ref()?;
        self.files.revisited.as_deref().filter(|_| self.revisited_now().as_ref() != Some(then))
    }
}

impl Task {
    /// The same wherever its folder lies.
    pub fn portable(&self) -> Self {
        Self { directory: PathBuf::new(), ..self.clone() }
    }

    /// What it shares with the tasks whose results can stand for its own in a report.
    pub fn identity(&self) -> String {
        serde_json::json!(Self { runs: 1, prepare: None, ..self.portable() }).to_string()
    }

    pub fn heap(&self) -> Heap {
        crate::designs().heap(self.heap.as_ref()).unwrap_or(Heap::Library((&self.heap).into()))
    }

    pub fn model(&self) -> Option<&String> {
        self.lifetimes.as_ref().filter(|&name| name != LEARNED && name != ORACLE)
    }

    /// Runs the program on its own heap, and gives the file of a model or an oracle from that.
    pub fn rehearse(&self, kind: &str) -> Result<Vec<u8>, Error> {
        let predicting = <dyn Predicting>::find()?;
        let mut options = Options { heap: Heap::System, ..self.options()? };
        let config = options.timed().clone();
        (options.takes_census, options.shortcuts) = (true, Shortcuts::default());
        if kind == LEARNED {
            options.env = variables(self.env.iter().chain(&self.training_env).collect());
        }
        let mut emulator = self.load(&options)?;
        if let Some(census) = emulator.census() {
            census.stacks = Some(Stacks::new(SAMPLING_PERIOD, self.seed));
            census.recorder = (kind == ORACLE).then(|| predicting.recorder(&config));
        }
        let status = emulator.run()?.code;
        let failed = format!("the run to learn lifetimes from ended with status {status}");
        match emulator.census().filter(|_| status == 0) {
            Some(Census { recorder: Some(recorder), .. }) => predicting.oracle(&**recorder),
            Some(Census { stacks: Some(stacks), .. }) => {
                predicting.model(stacks, &config, self.seed)
            }
            _ => Err(Error::Options(failed)),
        }
    }

    /// This process has to be in `directory`.
    pub fn load(&self, options: &Options) -> Result<Emulator, Error> {
        Emulator::load(self.command.first().map_or("", String::as_str), options)
    }

    /// They lack what [`Self::rehearse`] gives.
    pub fn options(&self) -> Result<Options, Error> {
        let settings: Vec<_> = self.settings.iter().map(String::as_str).collect();
        let base = engine::options::Options {
            args: self.command.iter().skip(1).map(Into::into).collect(),
            env: variables(self.env.iter().collect()),
            sysroot: self.sysroot.as_ref().map(Into::into),
            memory: self.memory,
            harts: self.harts,
            seed: self.seed,
            date: (self.date.as_deref().map_or(Ok(Default::default()), str::parse))
                .map_err(|problem: &str| Error::Options(problem.into()))?,
            max_instructions: self.max_instructions,
            timing: Some(crate::config().with(&settings)?),
            shortcuts: Shortcuts {
                sample: self.sample,
                fast_forward: self.fast_forward,
                is_compared: true,
            },
            roi: self.roi.clone(),
            takes_census: self.profile,
            ..Default::default()
        };
        let (heap, model) = (self.heap(), self.model().map(Into::into));
        Ok(Options { base, heap, model, ..crate::options() })
    }
}

fn variables(env: BTreeMap<&String, &String>) -> Vec<std::ffi::OsString> {
    env.into_iter().map(|(name, value)| format!("{name}={value}").into()).collect()
}
