//! Runs a sweep's jobs on this machine's cores.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use machine::error::Error;

use super::Batch;
use super::store::RESULT;
use crate::signals;
use crate::sweep::Outcome;

const TICK: Duration = Duration::from_millis(10);

/// A job's process, which ends when this is dropped.
struct Running<'a>(&'a str, Child);

impl Drop for Running<'_> {
    fn drop(&mut self) {
        // Both fail only if it has ended already.
        let _ = self.1.kill();
        let _ = self.1.wait();
    }
}

/// It returns early if a signal comes.
pub fn run(batch: &Batch, cores: usize) -> Result<(), Error> {
    let failed = |error| Error::host("run a job", error);
    let (mut waiting, mut running) = (batch.keys.iter(), Vec::new());
    while signals::caught().is_none() && !(running.is_empty() && waiting.len() == 0) {
        for key in waiting.by_ref().take(cores - running.len()) {
            // This stays the same program even if a build replaces its file meanwhile.
            let mut command = Command::new("/proc/self/exe");
            command.arg0("memento").arg("sweep-job").arg(&batch.store.0).arg(key);
            running.push(Running(key, command.stdin(Stdio::null()).spawn().map_err(failed)?));
        }
        std::thread::sleep(TICK);
        batch.progress.tick();
        for index in (0..running.len()).rev() {
            let Some(status) = running[index].1.try_wait().map_err(failed)? else { continue };
            let key = running.remove(index).0;
            if !batch.store.has_result(key) && signals::caught().is_none() {
                let outcome = Outcome::failed(format!("its process ended with {status}"));
                batch.store.write(key, RESULT, &outcome)?;
            }
            batch.progress.inc(1);
        }
    }
    Ok(())
}
