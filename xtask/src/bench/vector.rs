//! `cargo xtask bench-vector`: what clang 19 makes for RVA23, beside QEMU 10.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::measure::in_turn;
use super::{LONG_RUNS, memento, on};
use crate::setup;
use crate::shell::{Run, command, root, tools_dir};
use crate::tables::{Table, publish};

const KERNELS: [&str; 9] =
    ["saxpy", "stencil", "matrix", "dot", "blend", "choose", "gather", "length", "copy"];
const PROGRAMS: [&str; 6] = [
    "bench/integer.c",
    "bench/float.c",
    "bench/containers.cpp",
    "workloads/cpp/url_shorten.cpp",
    "workloads/cpp/compose_media.cpp",
    "workloads/cpp/xml_transform.cpp",
];

pub fn run() -> Result<()> {
    crate::release()?;
    setup::install(&[("clang-19", "clang-19")])?;
    let (qemu, loops) = (qemu()?, compile("bench/vector.c")?);
    let kernels = KERNELS.map(|name| (name, loops.clone(), Some(name)));
    let programs = PROGRAMS
        .iter()
        .map(|source| Ok((source.rsplit('/').next().unwrap_or(source), compile(source)?, None)));
    let programs = programs.collect::<Result<Vec<_>>>()?;
    publish(
        "bench-vector",
        &[table("Vector loop", &qemu, &kernels)?, table("RVA23 program", &qemu, &programs)?],
    )
}

/// Debian 13's, which is static.
fn qemu() -> Result<PathBuf> {
    let tree = tools_dir().join("qemu-10");
    let program = tree.join("usr/bin/qemu-riscv64");
    if !program.exists() {
        setup::unpack("qemu-user", &tree)?;
    }
    Ok(program)
}

fn compile(source: &str) -> Result<PathBuf> {
    let folder = root().join("target/bench/clang-19");
    std::fs::create_dir_all(&folder)?;
    let program = folder.join(Path::new(source).file_stem().unwrap_or_default());
    let object = program.with_extension("o");
    let language = if source.ends_with(".c") { "c" } else { "c++" };
    let mut clang = command("clang-19");
    clang.args([
        "--target=riscv64-linux-gnu",
        "-O3",
        "-march=rva23u64",
        "-menable-experimental-extensions",
    ]);
    clang
        .arg("-nostdlibinc")
        .args(crate::lint::library_headers("riscv64-linux-gnu-g++", language)?);
    clang.args(["-DTIMES=1", "-Iguest-runtime/include", "-c", &format!("examples/{source}"), "-o"]);
    clang.arg(&object).run()?;
    // Debian 12's linker refuses the names of the newer extensions.
    command("riscv64-linux-gnu-objcopy")
        .arg("--remove-section=.riscv.attributes")
        .arg(&object)
        .run()?;
    command("riscv64-linux-gnu-g++").arg("-static").arg(object).arg("-o").arg(&program).run()?;
    Ok(program)
}

fn table(title: &str, qemu: &Path, runs: &[(&str, PathBuf, Option<&str>)]) -> Result<Table> {
    let (mut table, mut product) =
        (vec![format!("{title} | memento | QEMU 10 | Speed over QEMU's")], 1.0);
    for (name, file, argument) in runs {
        let both = || {
            let mut both = [memento(&[], file), on(qemu, &["-cpu", "rva23u64"], file)];
            both.iter_mut().for_each(|command| _ = command.args(argument));
            both
        };
        let [ours, theirs] = both().map(|mut command| command.read());
        ensure!(ours? == theirs?, "{name} prints something else on QEMU");
        let [ours, theirs] = in_turn(LONG_RUNS, both())?.map(|measure| measure.seconds);
        table.push(format!("`{name}` | {ours:.2} s | {theirs:.2} s | {:.1}", theirs / ours));
        product *= theirs / ours;
    }
    table.push(format!("Geometric mean | | | {:.1}", product.powf(1.0 / runs.len() as f64)));
    Ok(table)
}
