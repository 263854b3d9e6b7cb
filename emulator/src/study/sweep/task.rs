//! One run of a sweep, in a form that another process or machine can carry out, and its result.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::emulator::Emulator;
use crate::error::Error;
use crate::options::{Heap, Options};
use crate::timing::Config;

/// Of the files in a sweep's `jobs` folder. It is part of each job's key.
pub const FORMAT: u32 = 1;

/// Its paths are relative to `directory`.
#[derive(Serialize, Deserialize)]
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
    pub max_instructions: Option<u64>,
    pub roi: Option<String>,
    pub profile: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Outcome {
    pub format: u32,
    /// Why the run does not count.
    pub failure: Option<String>,
    pub warnings: Vec<String>,
    pub stdout_sha256: String,
    /// As `--stats` writes them.
    pub stats: Value,
    /// As `memento profile --json` writes it, without the statistics.
    pub profile: Value,
}

impl Outcome {
    pub fn failed(cause: String) -> Self {
        let (warnings, stdout_sha256) = Default::default();
        Self {
            format: FORMAT,
            failure: Some(cause),
            warnings,
            stdout_sha256,
            stats: Value::Null,
            profile: Value::Null,
        }
    }
}

impl Task {
    pub fn heap(&self) -> Heap {
        match self.heap.as_str() {
            "system" => Heap::System,
            "memento" => Heap::Memento,
            "offload" => Heap::Offload,
            "unchanged" => Heap::Unchanged,
            path => Heap::Library(path.into()),
        }
    }

    /// This process has to be in `directory`.
    pub fn load(&self) -> Result<Emulator, Error> {
        let settings: Vec<_> = self.settings.iter().map(String::as_str).collect();
        let options = Options {
            args: self.command.iter().skip(1).map(Into::into).collect(),
            env: self.env.iter().map(|(name, value)| format!("{name}={value}").into()).collect(),
            sysroot: self.sysroot.as_ref().map(Into::into),
            memory: self.memory,
            harts: self.harts,
            seed: self.seed,
            heap: self.heap(),
            max_instructions: self.max_instructions,
            timing: Some(Config::default().with(&settings)?),
            roi: self.roi.clone(),
            takes_census: self.profile,
            ..Options::default()
        };
        Emulator::load(self.command.first().map_or("", String::as_str), &options)
    }
}
