//! Runs a sweep's jobs as Slurm arrays. The nodes have to see the same files by the same paths.

use std::ffi::OsString;
use std::io;
use std::process::{Command, Stdio};
use std::time::Duration;

use machine::error::Error;

use super::Batch;
use crate::console::say;
use crate::output::write_file;
use crate::signals;

/// Slurm's default `MaxArraySize` allows this many tasks.
const ARRAY: usize = 1000;
const FIRST_WAIT: Duration = Duration::from_millis(200);
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// A busy controller may not answer for a while.
const MAX_SILENCES: u32 = 30;

/// Paths and keys are its arguments, so no text of the plan ever passes through a shell.
const SCRIPT: &str = r#"#!/bin/sh
emulator=$1 folder=$2
shift "$((2 + SLURM_ARRAY_TASK_ID))"
exec "$emulator" sweep-job "$folder" "$1"
"#;

/// Arrays that are cancelled when this is dropped, unless they have ended.
struct Arrays(Vec<String>);

impl Drop for Arrays {
    fn drop(&mut self) {
        if !self.0.is_empty()
            && let Err(error) = ask(Command::new("scancel").args(&self.0))
        {
            machine::warn!("cannot cancel the Slurm jobs {}: {error}", self.0.join(", "));
        }
    }
}

fn ask(command: &mut Command) -> io::Result<String> {
    let output = command.stdin(Stdio::null()).output()?;
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim().to_owned();
    if output.status.success() {
        Ok(text(&output.stdout))
    } else {
        Err(io::Error::other(text(&output.stderr)))
    }
}

/// It returns early if a signal comes. `options` are the user's, for `sbatch`.
pub fn run(batch: &Batch, options: &[OsString]) -> Result<(), Error> {
    let (folder, mut arrays) = (&batch.store.0, Arrays(Vec::new()));
    let script = folder.join("slurm.sh");
    write_file(&script, SCRIPT.as_bytes())
        .map_err(|source| Error::write(script.clone(), source))?;
    // Slurm would take these two for patterns in the path of its log.
    let log = if folder.to_string_lossy().contains(['%', '\\']) {
        "/dev/null"
    } else {
        "slurm-%A_%a.log"
    };
    for keys in batch.keys.chunks(ARRAY) {
        let mut sbatch = Command::new("sbatch");
        sbatch.current_dir(folder).args(["--parsable", "--job-name=memento", "--output", log]);
        sbatch.arg(format!("--array=0-{}", keys.len() - 1)).args(options);
        let answer = ask(sbatch.args([&script, &batch.emulator, folder]).args(keys));
        let answer = answer.map_err(|error| Error::host("submit the jobs with sbatch", error))?;
        arrays.0.extend(answer.split(';').next().map(String::from));
    }
    if !arrays.0.is_empty() {
        batch.progress.suspend(|| say(&format!("submitted as Slurm job {}", arrays.0.join(", "))));
    }
    let (mut wait, mut silences) = (FIRST_WAIT, 0);
    while !arrays.0.is_empty() && signals::caught().is_none() {
        // Unlike `sleep`, this ends at a signal.
        let _ = rustix::event::poll(&mut [], wait.try_into().ok().as_ref());
        wait = wait.mul_f64(1.25).min(LONGEST_WAIT);
        match ask(Command::new("squeue").args(["--noheader", "--all", "--me", "--format=%F"])) {
            Ok(queued) => {
                silences = 0;
                arrays.0.retain(|id| queued.lines().any(|line| line.trim() == id));
            }
            Err(_) if silences < MAX_SILENCES => silences += 1,
            Err(error) => return Err(Error::host("follow the jobs with squeue", error)),
        }
        let done = batch.keys.iter().filter(|key| batch.store.has_result(key));
        batch.progress.set_position(done.count() as u64);
    }
    Ok(())
}
