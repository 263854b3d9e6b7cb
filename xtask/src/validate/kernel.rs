//! Programs that took no part in the calibration, in Linux mode and on the real kernels.

use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};

use super::plot::Point;
use crate::calibrate::rig::{HUGE, Job, LARGE_STEPS, Outcome, PLAIN, Profile, Rig, Setup, compile};
use crate::shell::{Run, command, root};
use crate::tables::{Table, percent};

const PYTHON: &str = "/usr/bin/python3";
const PIPELINE: &str =
    "for f in /usr/lib/python3.13/a*.py; do grep def $f | sed s/def// | sort; done";
/// Each program's cycles are the mean over so many layouts of its memory.
const LAYOUTS: usize = 3;
/// As in `faults.c`.
const FAULT_ROUNDS: usize = 16;
const FAULTS: f64 = 256.0;
const FAULT_TOLERANCE: f64 = 0.25;

/// The first seven also run on the unit.
const PROGRAMS: [(&str, &[&str], Setup); 10] = [
    ("CPython, orders", &[PYTHON, "orders.py"], PLAIN),
    ("CPython start-up", &[PYTHON, "-c", "pass"], PLAIN),
    ("sort", &["/usr/bin/sort", "/usr/lib/python3.13/_pydecimal.py"], PLAIN),
    ("A pipeline in bash", &["/usr/bin/bash", "-c", PIPELINE], PLAIN),
    ("C++ containers", &["./containers"], PLAIN),
    ("CPython, JSON and graph", &[PYTHON, "graph.py"], PLAIN),
    ("sqlite3", &["/usr/bin/sqlite3", ":memory:", ".read orders.sql"], PLAIN),
    (
        "grep through a tree",
        &["/usr/bin/grep", "-rl", "^class Fraction(", "/usr/lib/python3.13"],
        PLAIN,
    ),
    ("BusyBox gzip", &["/usr/bin/busybox", "sh", "-c", "busybox gzip < /usr/bin/bash"], PLAIN),
    ("C++ XML, on 2 MiB pages", &["/usr/bin/env", LARGE_STEPS, "./xml_transform"], HUGE),
];
const ON_THE_UNIT: usize = 7;

const FROM_REPOSITORY: [&str; 4] = [
    "examples/bench/graph.py",
    "examples/bench/orders.sql",
    "examples/python/orders.py",
    "emulator/guests/malloc.elf",
];

/// Only what the programs need, since the real kernel holds it all in memory. Without the empty
/// folder at the end, Python in Linux mode would find the host's packages.
const FROM_SYSROOT: &str = "usr/lib/python3.13 \
    usr/bin/{bash,busybox,env,grep,python3,python3.13,sed,sort,sqlite3} \
    usr/lib/riscv64-linux-gnu/{ld-*,lib{acl,c,crypto,expat,gcc_s,m,pcre2-8,readline,resolv,selinux,sqlite3,stdc++,tinfo,z,zstd}.so*} \
    --no-recursion usr/lib/python3/dist-packages";

fn furnish(bench: &Path) -> Result<()> {
    command("cp").args(FROM_REPOSITORY.map(|file| root().join(file))).arg(bench).run()?;
    fs::rename(bench.join("malloc.elf"), bench.join("malloc.so"))?;
    compile("examples/bench/containers.cpp", &[], &bench.join("containers"))?;
    compile("examples/workloads/cpp/xml_transform.cpp", &[], &bench.join("xml_transform"))
}

/// The outcomes on the real kernel, and in Linux mode.
fn measure(rig: &Rig) -> Result<[Vec<Outcome>; 2]> {
    let outcomes = [rig.on_real_kernel()?, rig.in_linux_mode(&[])?];
    for (job, (real, model)) in rig.jobs.iter().zip(outcomes[0].iter().zip(&outcomes[1])) {
        ensure!(real.result == model.result, "the outputs of {} differ", job.name);
    }
    Ok(outcomes)
}

/// The cycles in all, and in the kernel.
fn means(runs: &[Outcome]) -> Result<[f64; 2]> {
    let mean = |own: fn(&Outcome) -> Result<f64>| {
        runs.iter().map(own).sum::<Result<f64>>().map(|sum| sum / runs.len() as f64)
    };
    Ok([mean(|run| run.number("/cycles"))?, mean(|run| run.in_kernel("cycles"))?])
}

pub fn run(emulator: &Path) -> Result<(Vec<Table>, Vec<Point>)> {
    let bench = tempfile::tempdir()?;
    furnish(bench.path())?;
    let rig = |profile, jobs| Rig::new(emulator, profile, jobs, FROM_SYSROOT, bench.path());
    let job = |&(name, command, setup): &(&str, &[&str], Setup), heap| {
        Job::program(name, heap, command, setup)
    };

    let jobs = PROGRAMS.iter().flat_map(|program| vec![job(program, "system"); LAYOUTS]);
    let [real, model] = measure(&rig(Profile::Distribution, jobs.collect())?)?;
    let head = "On Debian's kernel | Cycles | The kernel's share | Linux mode's error: all cycles | The kernel's alone";
    let (mut table, mut points) = (vec![head.to_owned()], Vec::new());
    for ((name, ..), (real, model)) in
        PROGRAMS.iter().zip(real.chunks(LAYOUTS).zip(model.chunks(LAYOUTS)))
    {
        let (real, model) = (means(real)?, means(model)?);
        let (millions, share) = (real[0] / 1e6, 100.0 * real[1] / real[0]);
        table.push(format!(
            "{name} | {millions:.1} M | {share:.1}% | {} | {}",
            percent(model[0], real[0]),
            percent(model[1], real[1])
        ));
        for (part, row) in ["Linux mode, all cycles: Debian", "Linux mode, the kernel's: Debian"]
            .into_iter()
            .enumerate()
        {
            let error = model[part] / real[part] - 1.0;
            points.push(Point {
                row: row.into(),
                name: name.to_string(),
                error,
                is_held_out: true,
            });
        }
    }
    let [real, model] = fault(emulator)?;
    table.push(format!("One anonymous fault | {real:.0} | | {} |", percent(model, real)));

    let jobs = PROGRAMS[..ON_THE_UNIT]
        .iter()
        .flat_map(|program| ["system", "memento"].map(|heap| job(program, heap)));
    Ok((vec![table, on_the_unit(&rig(Profile::Tiny, jobs.collect())?)?], points))
}

fn on_the_unit(rig: &Rig) -> Result<Table> {
    let [real, model] = measure(rig)?;
    let head = "On the patched kernel | Linux mode's error: system heap | Memento | The kernel's alone | Speedup: real kernel | Linux mode";
    let mut table = vec![head.to_owned()];
    for ((name, ..), (real, model)) in PROGRAMS.iter().zip(real.chunks(2).zip(model.chunks(2))) {
        ensure!(real[0].result == real[1].result, "the output of {name} depends on its heap");
        ensure!(real[1].number("/memento/allocs")? > 0.0, "{name} did not reach the unit");
        let [real, real_unit, model, model_unit] =
            [&real[..1], &real[1..], &model[..1], &model[1..]].map(means);
        let (real, real_unit, model, model_unit) = (real?, real_unit?, model?, model_unit?);
        let errors = [
            percent(model[0], real[0]),
            percent(model_unit[0], real_unit[0]),
            percent(model[1], real[1]),
        ];
        table.push(format!(
            "{name} | {} | {:.3} | {:.3}",
            errors.join(" | "),
            real[0] / real_unit[0],
            model[0] / model_unit[0]
        ));
    }
    Ok(table)
}

/// The cycles of one fault on Debian's kernel, and in Linux mode.
fn fault(emulator: &Path) -> Result<[f64; 2]> {
    let bench = tempfile::tempdir()?;
    compile("xtask/calibration/faults.c", &["-static"], &bench.path().join("faults"))?;
    let job = Job { rounds: FAULT_ROUNDS, ..Job::program("faults", "probe", &["./faults"], PLAIN) };
    let [real, model] =
        measure(&Rig::new(emulator, Profile::Distribution, vec![job], "", bench.path())?)?;
    Ok([means(&real)?[0] / FAULTS, means(&model)?[0] / FAULTS])
}

/// The part that is quick enough for CI. It fails when a change to the model needs a new calibration.
pub fn hold(emulator: &Path) -> Result<()> {
    let [real, model] = fault(emulator)?;
    println!("A fault takes {real:.0} cycles on Debian's kernel, and {model:.0} in Linux mode.");
    ensure!(
        (model / real - 1.0).abs() <= FAULT_TOLERANCE,
        "they are too far apart; run `cargo xtask calibrate`"
    );
    Ok(())
}
