//! `cargo xtask validate`: programs that are no probes, in Linux mode and on the real kernel.

use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};

use super::rig::{Job, Outcome, Rig, compile, for_all};
use crate::shell::{Run, command, root};
use crate::sysroot;

const PYTHON: &str = "/usr/bin/python3";

const PROGRAMS: &[(&str, &[&str])] = &[
    ("CPython, orders", &[PYTHON, "orders.py"]),
    ("CPython start-up", &[PYTHON, "-c", "pass"]),
    ("sort", &["/usr/bin/sort", "/usr/lib/python3.13/_pydecimal.py"]),
    (
        "A pipeline in bash",
        &[
            "/usr/bin/bash",
            "-c",
            "for f in /usr/lib/python3.13/a*.py; do grep def $f | sed s/def// | sort; done",
        ],
    ),
    ("C++ containers", &["./containers"]),
    ("CPython, JSON and graph", &[PYTHON, "graph.py"]),
    ("sqlite3", &["/usr/bin/sqlite3", ":memory:", ".read orders.sql"]),
];

const FROM_REPOSITORY: [&str; 4] = [
    "examples/bench/graph.py",
    "examples/bench/orders.sql",
    "examples/python/orders.py",
    "emulator/guests/malloc.elf",
];

/// Only what the programs need, since the real kernel holds it all in memory.
const FROM_SYSROOT: &str = "lib usr/lib/ld-* usr/lib/python3.13 \
    usr/bin/{bash,grep,python3,python3.13,sed,sort,sqlite3} \
    usr/lib/riscv64-linux-gnu/{ld-*,lib{acl,c,crypto,expat,gcc_s,m,pcre2-8,readline,selinux,sqlite3,stdc++,tinfo,z,zstd}.so*}";

fn furnish(tree: &Path) -> Result<()> {
    let copy = format!("tar --exclude=python3.13/test -c {FROM_SYSROOT} | tar -xC \"$1\"");
    command("bash")
        .current_dir(sysroot::ensure()?)
        .args(["-o", "pipefail", "-c", &copy, "copy"])
        .arg(tree)
        .run()?;
    let work = tree.join("bench");
    command("cp").args(FROM_REPOSITORY.map(|file| root().join(file))).arg(&work).run()?;
    fs::rename(work.join("malloc.elf"), work.join("malloc.so"))?;
    compile("examples/bench/containers.cpp", &[], &work.join("containers"))
}

pub fn run(emulator: &Path) -> Result<()> {
    let rig = Rig::new(emulator, furnish)?;
    let head = "Program | Cycles on the real kernel | Its kernel's share | Linux mode's error: system heap | \
         Memento | Kernel's cycles alone | Speedup: real kernel | Linux mode | Difference in points";
    let mut table = vec![head.into()];
    for (name, program) in PROGRAMS {
        let cases = [(true, "system"), (true, "memento"), (false, "system"), (false, "memento")];
        let runs = for_all(&cases, |&(is_real, heap)| {
            let job = Job {
                words: [heap].iter().chain(*program).map(|&word| word.into()).collect(),
                harts: 1,
            };
            if is_real { rig.on_real_kernel(&job) } else { rig.in_linux_mode(&job, &[]) }
        })?;
        table.push(row(name, &runs)?);
    }
    crate::tables::publish("validate", &[table])
}

fn row(name: &str, runs: &[Outcome]) -> Result<String> {
    ensure!(runs.iter().all(|run| run.result == runs[0].result), "the outputs of {name} differ");
    ensure!(runs[1].number("/memento/allocs")? > 0.0, "{name} did not reach the unit");
    let [real, real_unit, model, model_unit] =
        [0, 1, 2, 3].map(|index| runs[index].number("/cycles"));
    let (real, real_unit, model, model_unit) = (real?, real_unit?, model?, model_unit?);
    let kernel = runs[0].in_kernel("cycles")?;
    let error = |ours: f64, theirs: f64| format!("{:+.1}%", 100.0 * (ours / theirs - 1.0));
    Ok(format!(
        "{name} | {:.1} M | {:.1}% | {} | {} | {} | {:.3} | {:.3} | {:+.1}",
        real / 1e6,
        100.0 * kernel / real,
        error(model, real),
        error(model_unit, real_unit),
        error(runs[2].in_kernel("cycles")?, kernel),
        real / real_unit,
        model / model_unit,
        100.0 * (model / model_unit - real / real_unit),
    ))
}
