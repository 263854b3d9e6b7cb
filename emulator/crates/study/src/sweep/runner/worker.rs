//! `memento sweep-job`: carries out one job of a sweep, here or on a node of a cluster.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::mpsc;

use clap::Args;
use engine::system::Exit;
use machine::error::Error;
use machine::warning::diverted;
use overlay::Trail;
use rustix::process::{Signal, set_parent_process_death_signal};
use serde_json::{Value, json};
use simulator::digest::digest_of_stream;
use simulator::{Options, Stats};

use super::store::{FILES, OVERLAYS, RESULT, STDERR, STDOUT, Store, TASK};
use crate::compare::{Scope, Transcript};
use crate::output::write_file;
use crate::sweep::{ORACLE, Order, Outcome, Repeat, Task};
use crate::{Profile, prepare};

#[derive(Args)]
pub struct Arguments {
    folder: PathBuf,
    key: String,
}

pub fn work(Arguments { folder, key }: Arguments) -> Result<u8, Error> {
    // Even a sweep that is killed outright leaves no job running.
    let _ = set_parent_process_death_signal(Some(Signal::KILL));
    let store = Store(folder);
    // Standard error is about to be the guest's.
    log::set_max_level(log::LevelFilter::Off);
    let (sender, warnings) = mpsc::channel();
    let outcome = store.read(&key, TASK).map(|Order { origin, task, .. }| {
        let worker = Worker { store: &store, key: &key, task: &task };
        let outcome = diverted(move |warning| _ = sender.send(warning), || worker.run());
        Outcome { origin, ..outcome.unwrap_or_else(|error| Outcome::failed(error.to_string())) }
    });
    let outcome = outcome.unwrap_or_else(|error| Outcome::failed(error.to_string()));
    let mut seen = BTreeSet::new();
    let warnings = warnings.try_iter().filter(|text| seen.insert(text.clone())).collect();
    store.write(&key, RESULT, &Outcome { warnings, ..outcome }).map(|()| 0)
}

struct Worker<'a> {
    store: &'a Store,
    key: &'a str,
    task: &'a Task,
}

/// What is left of one run.
struct Ended<T> {
    value: T,
    trail: Trail,
    stdout: Transcript,
    stderr: Transcript,
}

impl Worker<'_> {
    fn run(&self) -> Result<Outcome, Error> {
        let Self { store, key, task } = *self;
        std::env::set_current_dir(&task.directory)
            .map_err(|error| Error::host("enter the job's folder", error))?;
        // The runs would share them, and a node of a cluster would not have them.
        linux::close_inherited_descriptors();
        let mut options = task.options()?;
        if let Some(kind) = task.lifetimes.as_ref().filter(|_| task.model().is_none()) {
            let (path, file) =
                (store.path(key, kind), self.apart(false, || task.rehearse(kind))?.value);
            write_file(&path, &file).map_err(|source| Error::write(path.clone(), source))?;
            *if kind == ORACLE { &mut options.oracle } else { &mut options.model } = Some(path);
        }
        let mut outcome = self.measure(&options)?;
        outcome.revisited_then = outcome.revisited_now().filter(|_| task.prepare.is_none());
        let has_layouts = outcome.failure.is_none() && !outcome.is_bare();
        for layout in (1..task.runs).filter(|_| has_layouts) {
            options.layout = layout;
            let repeat = self.measure(&options)?;
            let [cycles, roi_cycles] =
                [Scope::Whole, Scope::Roi].map(|scope| repeat.counts(scope).elapsed());
            let Outcome { failure, stdout_sha256, stats, .. } = repeat;
            if let Some(failure) = failure {
                outcome.failure = Some(format!("in layout {}: {failure}", layout + 1));
                break;
            }
            outcome.repeats.push(Repeat { cycles, roi_cycles, stdout_sha256, stats });
        }
        Ok(outcome)
    }

    /// Does one run's `work` with fresh streams, on the user's files as they are. The job keeps the
    /// output and the files of the one that `is_kept`.
    fn apart<T>(
        &self,
        is_kept: bool,
        work: impl FnOnce() -> Result<T, Error>,
    ) -> Result<Ended<T>, Error> {
        let Self { store, key, task } = *self;
        let failed = |error| Error::host("set up the job's files and streams", error);
        task.prepare.as_ref().map_or(Ok(()), |command| prepare::run(command.as_ref()))?;
        let (overlays, files) = (store.0.join(OVERLAYS), store.path(key, FILES));
        let begin = || {
            let mut fresh = File::options();
            fresh.read(true).write(true).create(true).truncate(true);
            let open = |kind| {
                if is_kept { fresh.open(store.path(key, kind)) } else { tempfile::tempfile() }
            };
            let [stdout, stderr] = [STDOUT, STDERR].map(open);
            let (stdout, stderr) = (stdout?, stderr?);
            rustix::stdio::dup2_stdin(File::open(task.stdin.as_deref().unwrap_or("/dev/null"))?)?;
            rustix::stdio::dup2_stdout(&stdout)?;
            rustix::stdio::dup2_stderr(&stderr)?;
            fs::create_dir_all(&overlays)?;
            let name = format!("{key}-{}", std::process::id());
            overlay::begin(&overlays, &name, task.prepare.is_some())?;
            io::Result::Ok([stdout, stderr].map(Transcript))
        };
        let [stdout, stderr] = begin().map_err(failed)?;
        let value = work();
        let cleared = if is_kept { overlay::remove_tree(&files) } else { Ok(()) };
        let trail = cleared
            .and(io::stdout().flush())
            .and_then(|()| overlay::end(is_kept.then_some(&files)));
        let trail = trail.map_err(|error| Error::host("keep the job's files", error))?;
        if let Some(obstacle) = trail.obstacle {
            return Err(Error::Options(obstacle));
        }
        Ok(Ended { value: value?, trail, stdout, stderr })
    }

    fn measure(&self, options: &Options) -> Result<Outcome, Error> {
        let Ended { value: (exit, stats, profile), trail: files, stdout, stderr } =
            self.apart(options.layout == 0, || self.emulate(options))?;
        let failure = (exit.code != 0).then(|| match exit.message.or_else(|| stderr.last_line()) {
            Some(detail) => format!("status {}: {detail}", exit.code),
            None => format!("status {}", exit.code),
        });
        let digest = stdout.read().and_then(digest_of_stream);
        let stdout_sha256 =
            digest.map_err(|error| Error::host("keep the guest's output", error))?;
        let (stats, blank) = (Some(stats), Outcome::failed(String::new()));
        Ok(Outcome { failure, stdout_sha256, stats, profile, files, ..blank })
    }

    /// Gives the statistics and the profile too.
    fn emulate(&self, options: &Options) -> Result<(Exit, Stats, Value), Error> {
        /// Instructions between looks at the overlay.
        const SLICE: u64 = 1 << 24;
        let mut emulator = self.task.load(options)?;
        let exit = loop {
            match emulator.run_for(SLICE)? {
                Some(exit) => break exit,
                None if overlay::is_blocked() => break Exit::limit(),
                None => {}
            }
        };
        let (stats, command) = (emulator.stats(), self.task.command.clone());
        let census = emulator.census().filter(|_| self.task.profile);
        let mut profile = json!(census.map(|census| Profile::new(command, census, stats.clone())));
        if let Some(keys) = profile.as_object_mut() {
            keys.retain(|key, _| key != "stats" && key != "stacks");
        }
        Ok((exit, stats, profile))
    }
}
