//! `--prepare`: a command of the user's that runs on the host before each run.

use std::ffi::OsStr;
use std::io;
use std::process::{Command, Stdio};

use machine::error::Error;

use crate::compare::Transcript;

/// Its output is kept from the guest's, and is shown only if it fails.
pub fn run(command: &OsStr) -> Result<(), Error> {
    let attempt = || {
        // A pipe would stay open for as long as a server that the command starts.
        let log = tempfile::tempfile()?;
        let mut shell = Command::new("/bin/sh");
        shell.arg("-c").arg(command).stdin(Stdio::null());
        let status = shell.stdout(log.try_clone()?).stderr(log.try_clone()?).status()?;
        if status.success() {
            return Ok(());
        }
        let detail = Transcript(log).last_line().map(|line| format!(": {line}"));
        Err(io::Error::other(format!("it ended with {status}{}", detail.unwrap_or_default())))
    };
    attempt().map_err(|error| Error::host("run the command of --prepare", error))
}
