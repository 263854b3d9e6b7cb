//! A job's key: a digest of all that its result depends on, so that any change runs it again.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use linux::heap::Heap;
use machine::error::Error;
use serde_json::json;
use sha2::{Digest, Sha256};
use simulator::digest::{digest_of, digest_of_file, hex};

use super::plan::Job;
use super::task::{FORMAT, Order, Origin, Task};

const MAX_DEPTH: usize = 64;

pub struct Keys {
    emulator: PathBuf,
    /// The sweep's own folder, which may lie among the inputs, as may those of other sweeps.
    output: PathBuf,
    files: BTreeMap<PathBuf, String>,
    /// The file that each program turned out to be.
    programs: BTreeMap<String, Option<PathBuf>>,
}

impl Keys {
    pub fn new(emulator: PathBuf, output: PathBuf) -> Self {
        Self { emulator, output, files: BTreeMap::new(), programs: BTreeMap::new() }
    }

    /// The digest of this program.
    pub fn build(&mut self) -> Result<String, Error> {
        let path = self.emulator.clone();
        self.digest(&path, 0).map_err(|source| Error::read(path, source))
    }

    /// It refuses a job that cannot be loaded. This process has to be in the job's directory.
    pub fn of(&mut self, job: &Job) -> Result<(String, Order), Error> {
        let refuse = |problem: String| Error::Options(format!("{}{problem}", job.place));
        let task @ Task { command, heap, sysroot, env, roi, profile, stdin, .. } = &job.task;
        let identity =
            json!([command[0], heap, sysroot, env, roi, profile, task.model()]).to_string();
        if !self.programs.contains_key(&identity) {
            let emulator = task.options().and_then(|options| task.load(&options));
            let emulator = emulator.map_err(|error| refuse(error.to_string()))?;
            if task.profile && emulator.mode() != machine::Mode::Linux {
                return Err(refuse("only a Linux program can have a profile".into()));
            }
            self.programs.insert(identity.clone(), emulator.system().program().path.clone());
        }
        let library = matches!(task.heap(), Heap::Library(_)).then_some(heap);
        let named = command.iter().chain(stdin).chain(library).chain(task.model());
        let mut paths: Vec<_> = named.map(PathBuf::from).filter(|path| path.is_file()).collect();
        paths.extend(job.inputs.iter().chain(&self.programs[&identity]).cloned());
        let mut files = Vec::new();
        for path in &paths {
            let name = path.strip_prefix(&task.directory).unwrap_or(path).display();
            let unreadable = |error| refuse(format!("cannot read {name}: {error}"));
            files.push((name.to_string(), self.digest(path, 0).map_err(unreadable)?));
        }
        let origin =
            Origin { version: env!("CARGO_PKG_VERSION").into(), build: self.build()?, files };
        // No absolute path is part of it, so a folder that has moved keeps its results.
        let digests = Vec::from_iter(origin.files.iter().map(|(_, digest)| digest));
        let key = digest_of(json!((FORMAT, task.portable(), digests, &origin.build)).to_string());
        Ok((key[..32].into(), Order { format: FORMAT, origin, task: task.clone() }))
    }

    /// Of a file, or of the names and the files in a folder. A link to a folder is not followed.
    fn digest(&mut self, path: &Path, depth: usize) -> io::Result<String> {
        if let Some(known) = self.files.get(path) {
            return Ok(known.clone());
        } else if depth > MAX_DEPTH {
            let problem = format!("it has more than {MAX_DEPTH} levels of folders");
            return Err(io::Error::other(problem));
        }
        let mut hasher = Sha256::new();
        if path.is_file() {
            hasher.update(digest_of_file(path)?);
        } else if path.is_dir() && (depth == 0 || !path.is_symlink()) {
            let inner = fs::read_dir(path)?.map(|entry| Ok(entry?.path()));
            let mut inner = inner.collect::<io::Result<Vec<_>>>()?;
            inner.retain(|path| path.canonicalize().ok().as_ref() != Some(&self.output));
            inner.retain(|path| !path.join("jobs/lock").exists());
            inner.sort();
            for path in inner {
                hasher.update(path.as_os_str().as_encoded_bytes());
                hasher.update(self.digest(&path, depth + 1)?);
            }
        }
        Ok(self.files.entry(path.into()).or_insert(hex(hasher)).clone())
    }
}
