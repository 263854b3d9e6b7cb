//! How well the lifetime model learns: from one profile of Redis, and across two builds of a server.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::shell::{Run, command, root};
use crate::tables::Table;
use crate::{sysroot, workloads};

pub fn table(emulator: &Path) -> Result<Table> {
    let (built, tree, folder) = (workloads::build()?, sysroot::ensure()?, tempfile::tempdir()?);
    let memento = |arguments: &[&str]| {
        let mut memento = command(emulator);
        memento.env_clear().current_dir(folder.path()).args(arguments);
        memento
    };
    let unoptimised = folder.path().join("image_server");
    let source = root().join("examples/workloads/cpp/image_server.cpp");
    command("riscv64-linux-gnu-g++")
        .arg("-Iguest-runtime/include")
        .arg(source)
        .arg("-o")
        .arg(&unoptimised)
        .run()?;
    let [redis, optimised] =
        ["servers/redis_crowd", "cpp/image_server"].map(|name| built.join(name));
    for (name, program) in [("redis", redis), ("O2", optimised), ("O0", unoptimised)] {
        memento(&["profile", "--json", name, "-L"]).arg(&tree).arg(program).read()?;
    }
    let mut table = vec![
        "Stacks | Count | LSTM | Table of stacks | Table of call sites | Majority class".into(),
    ];
    let redis = [
        ("`redis_crowd`, after learning them", "training"),
        ("Those that were held out", "held_out"),
    ];
    let server = [("`image_server` at `-O0`, after learning `-O2`", "test")];
    for (profiles, rows) in [(&["redis"][..], &redis[..]), (&["O2", "--test", "O0"], &server)] {
        memento(&["train", "--json", "scores", "--out", "model"]).args(profiles).read()?;
        let scores: Value = serde_json::from_slice(&fs::read(folder.path().join("scores"))?)?;
        for (title, name) in rows {
            let mut trials = scores["trials"].as_array().into_iter().flatten();
            let trial =
                trials.find(|trial| trial["name"] == *name).context("a score is missing")?;
            let cells = ["model", "lookup_table", "call_site_table", "majority"].map(|key| {
                let percent = |kind| 100.0 * trial[key][kind].as_f64().unwrap_or(f64::NAN);
                format!("{:.1}%, {:.1}%", percent("weighted"), percent("unweighted"))
            });
            let count = trial["predictions"].as_array().map_or(0, Vec::len);
            table.push(format!("{title} | {count} | {}", cells.join(" | ")));
        }
    }
    Ok(table)
}
