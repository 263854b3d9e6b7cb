//! The host time of `memento train` and of a replay by `memento faas`.

use std::fmt::Write;
use std::fs;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::measure::in_turn;
use crate::shell::{Run, command, root};
use crate::sysroot;

const STACKS: usize = 10_000;
const IMPORTS: &str = "import asyncio, decimal, email.parser, pydoc, unittest, xml.dom.minidom";
const INVOCATIONS: u64 = 1_000_000;

const PLAN: &str = r#"sysroot = "${sysroot}"
memory = "512MiB"
instance_memory = "64MiB"
policies = "desiccant"
profile_invocations = 8
define = { sysroot = "", file = "" }
traffic = { trace = "trace.csv" }

[[function]]
name = "network"
file = "${file}"
event = '{"size": 1000}'
"#;

pub fn training_and_replay() -> Result<()> {
    let (folder, tree) = (tempfile::tempdir()?, sysroot::ensure()?);
    let memento = |arguments: &[&str]| {
        let mut memento = command(root().join("target/release/memento"));
        memento.current_dir(&folder).args(arguments);
        memento
    };
    let mut profile = memento(&["profile", "--sample=1", "--json=stacks.json", "-L"]);
    profile.arg(&tree).arg("python3").args(["-c", IMPORTS]).read()?;
    let path = folder.path().join("stacks.json");
    let mut profile: Value = serde_json::from_slice(&fs::read(&path)?)?;
    let stacks = profile["stacks"]["list"].as_array_mut().context("the profile has no stacks")?;
    ensure!(stacks.len() >= STACKS, "CPython gave only {} stacks", stacks.len());
    stacks.truncate(STACKS);
    fs::write(path, profile.to_string())?;

    // 500 functions, of which the first few are called most, at 200 requests a second.
    let mut trace = String::from("app,func,end_timestamp,duration\n");
    for n in 0..INVOCATIONS {
        let function = (n * 2_654_435_761 % 1000).pow(3) / 2_000_000;
        writeln!(trace, "{function:064x},{function:064x},{},0.01", n as f64 / 200.0)?;
    }
    fs::write(folder.path().join("trace.csv"), trace)?;
    fs::write(folder.path().join("plan.toml"), PLAN)?;
    let file = root().join("examples/functions/network.py");
    let definitions = [("sysroot", &tree), ("file", &file)]
        .map(|(name, path)| format!("--define={name}={}", path.display()));
    let replay = || memento(&["faas", "plan.toml", &definitions[0], &definitions[1]]);
    // This one measures the function.
    replay().read()?;

    println!("\n| Study | Time | Peak memory |\n| --- | --- | --- |");
    let names = [
        format!("Training on {STACKS} of CPython's stacks"),
        format!("Replaying a trace of {INVOCATIONS} invocations"),
    ];
    for (name, run) in names.iter().zip(in_turn(1, [memento(&["train", "stacks.json"]), replay()])?)
    {
        println!("| {name} | {:.0} s | {:.0} MB |", run.seconds, run.peak_megabytes);
    }
    Ok(())
}
