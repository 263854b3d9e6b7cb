//! `--heap lifetime`, and the profiles, models and huge pages that it rests on.

mod heap;
mod invariants;
mod learning;
mod pages;

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::{Finish, Guest, memento};

fn stacks_program(flag: &str) -> PathBuf {
    Guest::dynamic("heap/stacks.c").flag("-fno-builtin").flag(flag).build()
}

fn json(path: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

/// Writes a profile to `path`, and gives it.
fn profile(path: &Path, options: &[&str], program: &Path, args: &[&str]) -> Value {
    let mut command = memento();
    command.args(["profile", "--json"]).arg(path).args(options).arg(program).args(args);
    command.finish().assert_code(0);
    json(path)
}

fn count(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| panic!("{value} is no count"))
}
