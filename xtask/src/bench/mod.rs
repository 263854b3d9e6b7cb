//! `cargo xtask bench`: our speed and memory beside the peers', measured in one run.

pub mod boot;
mod linux;
mod measure;
pub mod offload;
pub mod programs;
pub mod studies;
pub mod timing;
pub mod vector;

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread::available_parallelism;

use anyhow::{Context, Result};

use self::measure::in_turn;
use crate::shell::{Run, command, root, tools_dir};
use crate::tables::{Table, markdown, publish};

const LONG_RUNS: usize = 3;
const SHORT_RUNS: usize = 101;

const BARE: &[&str] = &[
    "-march=rv64gc",
    "-mcmodel=medany",
    "-ffreestanding",
    "-nostdlib",
    "-Wl,--no-relax,--no-warn-rwx-segments,-n,-Ttext=0x80000000",
    "examples/bench/start.S",
];

/// Only prints the table, so that those in the manual all come from one host.
pub fn alone(table: fn() -> Result<Table>) -> Result<()> {
    crate::release().and_then(|_| table()).map(|table| print!("{}", markdown(&table)))
}

/// Measures our own programs, and each bare-metal ELF file in `others` too. A file beside one of
/// those, with the extension `host`, is its native build.
pub fn run(others: &[&str]) -> Result<()> {
    crate::release()?;
    let cpu = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = cpu.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let (model, cores) = (model.map_or("unknown", |(_, name)| name), available_parallelism()?);
    let find = |other| fs::canonicalize(other).with_context(|| format!("cannot find {other}"));
    let others = others.iter().map(find).collect::<Result<Vec<_>>>()?;
    timing::run()?;
    timing::shortcuts()?;
    vector::run()?;
    let [profiled, held_out] = linux::tables()?;
    let tables = [
        vec!["Host | Cores".into(), format!("{model} | {cores}")],
        profiled,
        held_out,
        offload::table()?,
        boot::table()?,
        compile("riscv64-unknown-elf-gcc", BARE, "integer.c")
            .and_then(|own| against_spike("Bare metal", &[vec![own], others].concat(), &[], &[]))?,
        start_up(&compile("riscv64-linux-gnu-gcc", &["-static"], "hello.c")?)?,
        // Last, because it raises our peak memory, which every later child would report as its own.
        studies::table()?,
    ];
    publish("bench", &tables)
}

fn compile(compiler: &str, flags: &[&str], name: &str) -> Result<PathBuf> {
    let folder = root().join("target/bench").join(compiler);
    fs::create_dir_all(&folder)?;
    let (source, program) =
        (format!("examples/bench/{name}"), folder.join(name).with_extension(""));
    command(compiler).arg("-O2").arg(source).args(flags).arg("-o").arg(&program).run()?;
    Ok(program)
}

fn on(emulator: impl AsRef<Path>, options: &[&str], program: impl AsRef<OsStr>) -> Command {
    let mut command = command(emulator);
    command.args(options).arg(program);
    command
}

fn memento(options: &[&str], program: &Path) -> Command {
    on(root().join("target/release/memento"), &[&["run"], options].concat(), program)
}

fn instructions(options: &[&str], program: &Path, args: &[&str]) -> Result<f64> {
    let file = "target/bench/stats.json";
    memento(&[options, &["--stats", file]].concat(), program).args(args).read()?;
    let stats: serde_json::Value = serde_json::from_slice(&fs::read(root().join(file))?)?;
    stats["instructions"].as_f64().context("the statistics have no instruction count")
}

fn against_spike(
    title: &str,
    programs: &[PathBuf],
    own: &[&str],
    spikes: &[&str],
) -> Result<Table> {
    let speeds = "Interpreter, and its speed over Spike's | JIT, and its speed over Spike's | JIT's time over native";
    let mut table = vec![format!("{title} | Instructions | Spike | {speeds}")];
    for program in programs {
        let count = instructions(&[], program, &[])?;
        let options = [&["--isa=rv64gc_zicntr_zba_zbb_zbs"], spikes].concat();
        let spike = on(tools_dir().join("bin/spike"), &options, program);
        let ours = |engine| memento(&[own, &["--engine", engine]].concat(), program);
        let [theirs, interpreter, jit] =
            in_turn(LONG_RUNS, [spike, ours("interpreter"), ours("jit")])?.map(|m| m.seconds);
        let native = Some(program.with_extension("host")).filter(|native| native.exists());
        let native = native.map(|native| in_turn(LONG_RUNS, [command(native)])).transpose()?;
        let over_native = native.map_or(String::new(), |[own]| format!("{:.1}", jit / own.seconds));
        let mips = |seconds: f64| format!("{:.0} MIPS", count / seconds / 1e6);
        let [interpreter, jit] =
            [interpreter, jit].map(|seconds| format!("{}, {:.2}", mips(seconds), theirs / seconds));
        let name = program.file_name().unwrap_or_default().display();
        let (billions, spike) = (count / 1e9, mips(theirs));
        table.push(format!(
            "{name} | {billions:.2} G | {spike} | {interpreter} | {jit} | {over_native}"
        ));
    }
    Ok(table)
}

fn start_up(hello: &Path) -> Result<Table> {
    let mut table = vec!["Static hello world | Time | Time over qemu-user's | Peak memory".into()];
    let large = memento(&["--memory", "64GiB"], hello);
    let measures =
        in_turn(SHORT_RUNS, [on("qemu-riscv64", &[], hello), memento(&[], hello), large])?;
    for (name, measure) in ["qemu-user", "memento", "memento --memory 64GiB"].iter().zip(measures) {
        let (millis, ratio) = (measure.seconds * 1e3, measure.seconds / measures[0].seconds);
        table.push(format!(
            "{name} | {millis:.1} ms | {ratio:.2} | {:.1} MB",
            measure.peak_megabytes
        ));
    }
    Ok(table)
}
