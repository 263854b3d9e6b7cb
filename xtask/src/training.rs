//! How well the lifetime model learns: on the servers, across versions of clang, and from few samples.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::Value;

use crate::calibrate::rig::for_all;
use crate::shell::{Run, command, once, root};
use crate::tables::Table;
use crate::{sysroot, workloads};

/// Each is a release half a year after the one before.
const COMPILERS: [&str; 3] = ["clang-17", "clang-18", "clang-19"];
const COMPILED: &str = "examples/workloads/cpp/image_server.cpp";
const SERVERS: [(&str, &str); 3] =
    [("cpp", "image_server"), ("cpp", "word_count"), ("servers", "redis_crowd")];
const THINNINGS: [u64; 4] = [10, 100, 1000, 10_000];

fn compilers() -> Result<PathBuf> {
    let tree = root().join("target/clang");
    once(&tree, &COMPILERS.join(" "), || {
        sysroot::extract(&tree, &COMPILERS)?;
        Ok(symlink("usr/lib", tree.join("lib"))?)
    })?;
    Ok(tree)
}

/// Writes a profile of every allocation of each program, under its name.
fn profile_all(emulator: &Path, folder: &Path) -> Result<()> {
    let (built, tree, compilers) = (workloads::build()?, sysroot::ensure()?, compilers()?);
    let servers = SERVERS.map(|(group, name)| (name, Some(built.join(group).join(name))));
    let programs = [servers, COMPILERS.map(|name| (name, None))].concat();
    let profiled = for_all(&programs, |(name, server)| {
        let mut profile = command(emulator);
        profile.env_clear().args(["profile", "--json"]).arg(folder.join(name));
        match server {
            Some(server) => profile.arg("-L").args([&tree, server]),
            None => {
                profile.args(["--sample=1", "-L"]).arg(&compilers).arg(name);
                profile.args(["-O2", "-S", "-o/dev/null", "-Iguest-runtime/include", COMPILED])
            }
        };
        profile.read()
    });
    profiled.map(drop)
}

/// Gives the scores.
fn train(emulator: &Path, folder: &Path, arguments: &str) -> Result<Value> {
    let (scratch, mut train) = (tempfile::tempdir()?, command(emulator));
    let [model, scores] = ["model", "scores"].map(|name| scratch.path().join(name));
    train.current_dir(folder).arg("train").args(arguments.split(' '));
    train.arg("--out").arg(model).arg("--json").arg(&scores).read()?;
    Ok(serde_json::from_slice(&fs::read(scores)?)?)
}

fn trial<'a>(scores: &'a Value, name: &str) -> Result<&'a Value> {
    let mut trials = scores["trials"].as_array().into_iter().flatten();
    trials.find(|trial| trial["name"] == name).context("a score is missing")
}

/// The count of its stacks, the share that are known, and the accuracies.
fn cells(trial: &Value) -> String {
    let count = trial["predictions"].as_array().map_or(0, Vec::len);
    let percent = |share: Option<f64>| format!("{:.0}%", 100.0 * share.unwrap_or(f64::NAN));
    let pair = |key: &str, kinds: [&str; 2]| {
        kinds.map(|kind| percent(trial[key][kind].as_f64())).join(", ")
    };
    let [model, stacks, sites] = ["model", "lookup_table", "call_site_table"]
        .map(|key| pair(key, ["weighted", "unweighted"]));
    let near = pair("model", ["within_one", "within_one_unweighted"]);
    let known = percent(trial["seen"].as_f64().map(|seen| seen / count as f64));
    format!("{count} | {known} | {model} | {near} | {stacks} | {sites}")
}

/// What `train` expects of the bases that `examples/llama.toml` tries.
fn estimates(scores: &Value) -> Result<Table> {
    let (mut bases, mut held) =
        ("Estimate for".to_owned(), "Memory held, over the least".to_owned());
    for micros in [10, 20, 30, 50, 70] {
        let mut scales = scores["scales"].as_array().into_iter().flatten();
        let scale = scales.find(|scale| scale["base_nanos"] == 1000 * micros);
        bases += &format!(" | {micros} µs");
        held += &format!(
            " | {:.2}x",
            scale.and_then(|own| own["held"].as_f64()).context("a scale is missing")?
        );
    }
    Ok(vec![bases, held])
}

pub fn tables(emulator: &Path) -> Result<Vec<Table>> {
    const COLUMNS: &str =
        "Stacks | Known | LSTM | Within one class | Table of stacks | Table of call sites";
    let scratch = tempfile::tempdir()?;
    profile_all(emulator, scratch.path())?;
    let train_all =
        |lessons: &[String]| for_all(lessons, |own| train(emulator, scratch.path(), own));
    let [oldest, middle, newest] = COMPILERS;
    let versions = [middle, oldest].map(|older| format!("{older} --test {newest}"));
    let scores = train_all(&[&versions[..], &SERVERS.map(|(_, name)| name.into())].concat())?;

    let mut accuracy = vec![format!("Accuracy | {COLUMNS}")];
    let servers =
        SERVERS.iter().zip(2..).map(|((_, name), index)| (format!("`{name}`"), index, "training"));
    let versions = [
        (format!("`{middle}`"), 0, "training"),
        ("Its held-out fifth".into(), 0, "held_out"),
        (format!("`{newest}`, learned from `{middle}`"), 0, "test"),
        (format!("`{newest}`, learned from `{oldest}`"), 1, "test"),
    ];
    for (title, index, name) in servers.chain(versions) {
        accuracy.push(format!("{title} | {}", cells(trial(&scores[index], name)?)));
    }

    // The classes must be the same at every rate.
    let base = &scores[0]["base_nanos"];
    let lessons =
        THINNINGS.map(|thin| format!("{middle} --thin {thin} --base {base}ns --test {middle}"));
    let mut sampling = vec![format!("Sampling | Samples | {COLUMNS}")];
    let thinned = train_all(&lessons)?;
    let whole = (1, &scores[0], "training");
    let rates = THINNINGS.into_iter().zip(&thinned).map(|(thin, scores)| (thin, scores, "test"));
    for (thin, scores, name) in [whole].into_iter().chain(rates) {
        let counts = scores["allocations"].as_array().into_iter().flatten();
        let samples = counts.filter_map(Value::as_f64).sum::<f64>() / thin as f64;
        sampling.push(format!("1 in {thin} | {samples} | {}", cells(trial(scores, name)?)));
    }
    Ok(vec![accuracy, sampling, estimates(&scores[2])?])
}
