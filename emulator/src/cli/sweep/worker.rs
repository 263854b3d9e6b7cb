//! `memento sweep-job`: carries out one job of a sweep, here or on a node of a cluster.

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Mutex;

use clap::Args;
use rustix::process::{Signal, set_parent_process_death_signal};
use serde_json::{Value, json};

use super::store::{RESULT, STDERR, STDOUT, Store, TASK};
use crate::cli::output::write_file;
use crate::digest::digest_of_file;
use crate::error::Error;
use crate::study::Profile;
use crate::study::compare::Transcript;
use crate::study::sweep::{FORMAT, ORACLE, Outcome, Task};

/// While a job runs, the emulator's own warnings, which are kept apart from its guest's.
static WARNINGS: Mutex<Option<Vec<String>>> = Mutex::new(None);

#[derive(Args)]
pub struct Arguments {
    folder: PathBuf,
    key: String,
}

/// False outside a job.
pub fn keep(record: &log::Record) -> bool {
    let Ok(mut warnings) = WARNINGS.lock() else { return false };
    warnings.as_mut().map(|warnings| warnings.push(record.args().to_string())).is_some()
}

fn swap_warnings(new: Option<Vec<String>>) -> Vec<String> {
    WARNINGS
        .lock()
        .ok()
        .and_then(|mut warnings| std::mem::replace(&mut *warnings, new))
        .unwrap_or_default()
}

pub fn work(Arguments { folder, key }: Arguments) -> Result<u8, Error> {
    // Even a sweep that is killed outright leaves no job running.
    let _ = set_parent_process_death_signal(Some(Signal::KILL));
    let store = Store(folder);
    swap_warnings(Some(Vec::new()));
    let outcome = run(&store, &key).unwrap_or_else(|error| Outcome::failed(error.to_string()));
    store.write(&key, RESULT, &Outcome { warnings: swap_warnings(None), ..outcome }).map(|()| 0)
}

fn redirect(store: &Store, key: &str, task: &Task) -> io::Result<()> {
    std::env::set_current_dir(&task.directory)?;
    rustix::stdio::dup2_stdin(File::open(task.stdin.as_deref().unwrap_or("/dev/null"))?)?;
    rustix::stdio::dup2_stdout(File::create(store.path(key, STDOUT))?)?;
    Ok(rustix::stdio::dup2_stderr(File::create(store.path(key, STDERR))?)?)
}

fn run(store: &Store, key: &str) -> Result<Outcome, Error> {
    let task: Task = store.read(key, TASK)?;
    let afresh = || {
        io::stdout()
            .flush()
            .and_then(|()| redirect(store, key, &task))
            .map_err(|error| Error::host("set up the job's folder and streams", error))
    };
    afresh()?;
    let mut options = task.options()?;
    if let Some((kind, file)) = task.lifetimes.as_ref().zip(task.rehearse()?) {
        let path = store.path(key, kind);
        write_file(&path, &file).map_err(|source| Error::Write { path: path.clone(), source })?;
        *if kind == ORACLE { &mut options.oracle } else { &mut options.model } = Some(path);
        afresh()?;
    }
    let mut emulator = task.load(&options)?;
    let exit = emulator.run()?;
    let digest = io::stdout().flush().and_then(|()| digest_of_file(&store.path(key, STDOUT)));
    let stats = emulator.stats();
    let census = emulator.system_mut().census().filter(|_| task.profile);
    let mut profile = census
        .map_or(Value::Null, |census| json!(Profile::new(task.command, census, stats.clone())));
    profile
        .as_object_mut()
        .into_iter()
        .for_each(|keys| keys.retain(|key, _| key != "stats" && key != "stacks"));
    let last_words = || Transcript(File::open(store.path(key, STDERR)).ok()?).last_line();
    let failure = (exit.code != 0).then(|| {
        let detail = exit.message.or_else(last_words).map(|line| format!(": {line}"));
        format!("status {}{}", exit.code, detail.unwrap_or_default())
    });
    Ok(Outcome {
        format: FORMAT,
        failure,
        warnings: Vec::new(),
        stdout_sha256: digest.map_err(|error| Error::host("keep the guest's output", error))?,
        stats: json!(stats),
        profile,
    })
}
