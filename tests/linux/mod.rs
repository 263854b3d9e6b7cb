//! Linux mode: programs on the emulator's own kernel.

mod costs;
mod crashes;
mod dates;
mod dynamic;
mod files;
mod kernel;
mod like_qemu;
mod manual;
mod processes;
mod region;
mod servers;
mod signals;

use std::path::PathBuf;

use crate::support::{self, Finish, Guest, Outcome};

fn guest(source: &str) -> PathBuf {
    Guest::linux(format!("linux/{source}")).build()
}

/// Runs one case of `kernel.c` in an empty folder.
fn case(options: &[&str], name: &str) -> Outcome {
    let folder = support::scratch();
    support::run(options, &guest("kernel.c")).arg(name).current_dir(&folder).finish()
}

/// What each `SHOW` printed after its equals sign.
fn results(outcome: &Outcome) -> Vec<&str> {
    outcome.stdout.lines().map(|line| line.rsplit(" = ").next().unwrap().trim()).collect()
}
