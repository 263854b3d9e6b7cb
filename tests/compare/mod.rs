//! `memento compare`.

mod figures;
mod files;
mod intervals;
mod page;
mod processes;

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::support::{Finish, Guest, Outcome, on_engine, scratch};

fn function() -> PathBuf {
    Guest::linux("compare/function.c").build()
}

fn command(options: &[&str], program: &Path, task: &str) -> Command {
    let mut command = on_engine("compare");
    command.args(options).arg(program).arg(task);
    command
}

/// Also gives what `--json` wrote.
fn compare(options: &[&str], program: &Path, task: &str) -> (Outcome, Value) {
    let folder = scratch();
    let path = folder.path().join("out.json");
    let options = [options, &["--json", path.to_str().unwrap()]].concat();
    let outcome = command(&options, program, task).finish();
    let text = std::fs::read(&path).unwrap_or_else(|_| panic!("no JSON after {outcome}"));
    (outcome, serde_json::from_slice(&text).unwrap())
}

#[track_caller]
fn assert_holds(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "expected {part:?} in:\n{text}");
    }
}
