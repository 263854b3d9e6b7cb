//! A sweep's `jobs` folder. Each job has files named after its key.

use std::fs;
use std::path::PathBuf;

use machine::error::Error;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::output::write_file;
use crate::sweep::{FORMAT, Outcome};

pub struct Store(pub PathBuf);

pub const TASK: &str = "task.json";
pub const RESULT: &str = "result.json";
pub const STDOUT: &str = "stdout";
pub const STDERR: &str = "stderr";
/// The folder of the files that a job has made or changed.
pub const FILES: &str = "files";
/// The folder of the jobs' private files while they run.
pub const OVERLAYS: &str = "running";

impl Store {
    pub fn path(&self, key: &str, kind: &str) -> PathBuf {
        self.0.join(format!("{key}.{kind}"))
    }

    pub fn read<T: DeserializeOwned>(&self, key: &str, kind: &str) -> Result<T, Error> {
        let path = self.path(key, kind);
        let value = fs::read(&path).and_then(|bytes| Ok(serde_json::from_slice(&bytes)?));
        value.map_err(|source| Error::read(path, source))
    }

    pub fn write(&self, key: &str, kind: &str, value: &impl Serialize) -> Result<(), Error> {
        let path = self.path(key, kind);
        let written =
            serde_json::to_vec(value).map_err(Into::into).and_then(|text| write_file(&path, &text));
        written.map_err(|source| Error::write(path, source))
    }

    pub fn outcome(&self, key: &str) -> Option<Outcome> {
        self.read(key, RESULT).ok().filter(|outcome: &Outcome| outcome.format == FORMAT)
    }

    pub fn is_done(&self, key: &str) -> bool {
        self.outcome(key)
            .is_some_and(|outcome| outcome.failure.is_none() && outcome.outdated_by().is_none())
    }

    pub fn has_result(&self, key: &str) -> bool {
        self.path(key, RESULT).exists()
    }
}
