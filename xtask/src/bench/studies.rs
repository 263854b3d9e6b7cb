//! The host time of `memento train` and of a replay by `memento faas`.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::measure::{Measure, in_turn};
use crate::shell::{Run, command, root};
use crate::sysroot;
use crate::tables::Table;

const STACKS: usize = 10_000;
const IMPORTS: &str = "import asyncio, decimal, email.parser, pydoc, unittest, xml.dom.minidom";
const INVOCATIONS: u64 = 1_000_000;

const PLAN: &str = r#"sysroot = "${sysroot}"
memory = "1GiB"
instance_memory = "32MiB"
policies = "desiccant"
profile_invocations = 8
define = { sysroot = "", file = "" }
traffic = { trace = "trace.csv" }

[[function]]
name = "network"
file = "${file}"
event = '{"size": 1000}'
"#;

pub fn table() -> Result<Table> {
    let (folder, tree) = (tempfile::tempdir()?, sysroot::ensure()?);
    // A child's peak memory is at least ours so far, and reading a profile raises ours.
    let Measure { seconds, peak_megabytes } = replay(folder.path(), &tree)?;
    let training = training(folder.path(), &tree)?.seconds;
    Ok(vec![
        "Study | Time | Peak memory".into(),
        format!("Training on {STACKS} of CPython's stacks | {training:.0} s | -"),
        format!("Replaying {INVOCATIONS} invocations | {seconds:.0} s | {peak_megabytes:.0} MB"),
    ])
}

fn memento(folder: &Path, arguments: &[&str]) -> Command {
    let mut memento = command(root().join("target/release/memento"));
    memento.current_dir(folder).args(arguments);
    memento
}

fn training(folder: &Path, tree: &Path) -> Result<Measure> {
    let mut profile = memento(folder, &["profile", "--sample=1", "--json=stacks.json", "-L"]);
    profile.arg(tree).arg("python3").args(["-c", IMPORTS]).read()?;
    let path = folder.join("stacks.json");
    let mut profile: Value = serde_json::from_slice(&fs::read(&path)?)?;
    let stacks = profile["stacks"]["list"].as_array_mut().context("the profile has no stacks")?;
    ensure!(stacks.len() >= STACKS, "CPython gave only {} stacks", stacks.len());
    stacks.truncate(STACKS);
    fs::write(path, profile.to_string())?;
    Ok(in_turn(1, [memento(folder, &["train", "stacks.json"])])?[0])
}

fn replay(folder: &Path, tree: &Path) -> Result<Measure> {
    // Up to 500 functions, of which the first few are called most, at 50 requests a second.
    let mut trace = BufWriter::new(File::create(folder.join("trace.csv"))?);
    writeln!(trace, "app,func,end_timestamp,duration")?;
    for n in 0..INVOCATIONS {
        let function = (n * 2_654_435_761 % 1000).pow(3) / 2_000_000;
        writeln!(trace, "{function:064x},{function:064x},{},0.01", n as f64 / 50.0)?;
    }
    trace.flush()?;
    fs::write(folder.join("plan.toml"), PLAN)?;
    let file = root().join("examples/functions/network.py");
    let definitions = [("sysroot", tree), ("file", &file)]
        .map(|(name, path)| format!("--define={name}={}", path.display()));
    let replay = || memento(folder, &["faas", "plan.toml", &definitions[0], &definitions[1]]);
    // This one measures the function.
    replay().read()?;
    let results: Value =
        serde_json::from_slice(&fs::read(folder.join("plan-results/results.json"))?)?;
    let reclaims = results["runs"][0]["reclaims"].as_u64();
    ensure!(reclaims > Some(INVOCATIONS / 100), "the policy had little to do");
    Ok(in_turn(1, [replay()])?[0])
}
