//! The bare-metal programs that other simulators have timed. `figures.tsv` lists them with those times.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};

use super::SLOWER_RVSIM;
use crate::calibrate::rig::for_all;
use crate::shell::{Run, command, replace, root, tools_dir};

const FOLDER: &str = "xtask/references";
const FIGURES: &str = "xtask/references/figures.tsv";
pub const REFERENCES: [&str; 4] = ["rvsim", "gem5", "DRAMsim3", "rvsim, slower hop"];
/// A hop between harts takes one cycle more than rvsim's 2, which shows how firm its slowdowns are.
const SLOWER_HOP: &str = "3";
const RVSIM: &str = "rvsim==2.1.0";
const NONE: &str = "-";

#[derive(Clone)]
pub struct Case {
    /// `kernel`, `program`, `sharing` or `traffic`.
    pub kind: String,
    /// `fitted` or `held out`, or `drawn` for sharing that was drawn at random.
    pub half: String,
    source: String,
    pub name: String,
    /// A program's heap, `padded` or `shared`, or the misses that traffic has outstanding.
    pub variant: String,
    instructions: Option<f64>,
    /// The cycles on each of [`REFERENCES`].
    pub references: [Option<f64>; 4],
    pub ours: f64,
}

/// The lines before the first case, and the cases.
fn read() -> Result<(String, Vec<Case>)> {
    let text = fs::read_to_string(root().join(FIGURES))?;
    let is_head = |line: &&str| line.starts_with('#');
    let case = |line: &str| {
        let cells = Vec::from_iter(line.split('\t'));
        let [kind, half, source, name, variant, instructions, rvsim, gem5, dramsim3, slower] =
            cells[..]
        else {
            bail!("{FIGURES} has a line without ten cells: {line}");
        };
        let number = |cell: &str| (cell != NONE).then(|| cell.parse()).transpose();
        let [kind, half, source, name, variant] =
            [kind, half, source, name, variant].map(String::from);
        let (instructions, references) = (
            number(instructions)?,
            [number(rvsim)?, number(gem5)?, number(dramsim3)?, number(slower)?],
        );
        Ok(Case { kind, half, source, name, variant, instructions, references, ours: 0.0 })
    };
    let head = text.lines().filter(is_head).map(|line| format!("{line}\n")).collect();
    Ok((head, text.lines().filter(|line| !is_head(line)).map(case).collect::<Result<_>>()?))
}

impl Case {
    fn line(&self) -> String {
        let numbers = [self.instructions].into_iter().chain(self.references);
        let numbers = numbers.map(|number| number.map_or(NONE.into(), |number| number.to_string()));
        let words = [&self.kind, &self.half, &self.source, &self.name, &self.variant];
        Vec::from_iter(words.into_iter().cloned().chain(numbers)).join("\t") + "\n"
    }

    fn harts(&self) -> &'static str {
        if self.kind == "sharing" { "2" } else { "1" }
    }

    /// Each variant of a program is a file of its own, so its source is compiled once for both.
    fn build(&self, folder: &Path) -> Result<PathBuf> {
        let (program, case) = (folder.join("program"), format!("-DCASE={}", self.name));
        if self.kind != "program" {
            let mut gcc = command("riscv64-unknown-elf-gcc");
            gcc.args(["-O2", "-march=rv64gc", "-mabi=lp64d", "-mcmodel=medany", "-ffreestanding"]);
            gcc.args([
                "-fno-math-errno",
                "-fno-toplevel-reorder",
                "-nostdlib",
                &case,
                &self.source,
            ]);
            // The rhythm of contending harts depends on where their code lies in its lines.
            gcc.args((self.kind == "sharing").then_some("-falign-functions=64"));
            gcc.arg("-Wl,-Ttext=0x80000000,--no-relax,-N,--no-warn-rwx-segments");
            return gcc.arg("-o").arg(&program).run().map(|()| program);
        }
        let (object, shim, has_lists) =
            (folder.join("object"), folder.join("shim"), self.variant == "lists");
        let gcc = || command("riscv64-linux-gnu-gcc");
        let gxx = || command("riscv64-linux-gnu-g++");
        if !object.exists() {
            let headers = format!("-I{FOLDER}/shim");
            gxx()
                .args(["-O2", "-std=c++17", "-c", &headers, &case, &self.source, "-o"])
                .arg(&object)
                .run()?;
        }
        let source = format!("{FOLDER}/shim/shim.c");
        gcc()
            .args(["-O2", "-c", &source])
            .args(has_lists.then_some("-DLISTS"))
            .arg("-o")
            .arg(&shim)
            .run()?;
        let mut link = gxx();
        link.args(["-static", "-nostartfiles", "-l:crt1.o", "-l:crti.o", "-l:crtbeginS.o"])
            .args([object, shim]);
        link.args(["-l:crtendS.o", "-Wl,-e,boot,-Ttext-segment=0x80000000"]);
        link.args(has_lists.then_some("-Wl,--wrap=malloc,--wrap=free"));
        link.arg("-o").arg(&program).run().map(|()| program)
    }

    /// The cycles and the instructions that the guest prints.
    fn measure(&self, simulator: &mut Command) -> Result<[f64; 2]> {
        let output = simulator.stdin(Stdio::null()).read()?;
        let mut lines = output.lines().filter_map(|line| line.strip_prefix('@')?.split_once(' '));
        let line = lines.nth(usize::from(self.variant == "shared"));
        let (cycles, instructions) =
            line.with_context(|| format!("{} printed no time:\n{output}", self.name))?;
        Ok([cycles.parse()?, instructions.parse()?])
    }
}

/// Builds each case, and lets `work` change it.
fn each(cases: &[Case], work: impl Fn(&mut Case, &Path) -> Result<()> + Sync) -> Result<Vec<Case>> {
    let variants = Vec::from_iter(cases.chunk_by(|a, b| a.name == b.name));
    let done = for_all(&variants, |variants| {
        let (folder, mut variants) = (tempfile::tempdir()?, variants.to_vec());
        for case in &mut variants {
            let program = case.build(folder.path())?;
            work(case, &program)?;
        }
        Ok(variants)
    })?;
    Ok(done.concat())
}

/// All cases, with their cycles on the model.
pub fn measure(emulator: &Path) -> Result<Vec<Case>> {
    each(&read()?.1, |case, program| {
        let mut run = command(emulator);
        run.args(["run", "--mode=bare", "--timing", "--harts", case.harts()]);
        run.args((case.kind == "traffic").then(|| format!("--set=l1d.mshrs={}", case.variant)));
        let instructions;
        [case.ours, instructions] = case.measure(run.arg(program))?;
        ensure!(
            case.instructions.is_none_or(|recorded| (instructions / recorded - 1.0).abs() < 0.001),
            "{} has other code than was recorded; use Debian 12's compilers, or `cargo xtask record`",
            case.name
        );
        Ok(())
    })
}

/// `cargo xtask record`: times the cases again on rvsim, or on this build of gem5.
pub fn record(gem5: Option<&str>) -> Result<()> {
    let packages = tools_dir().join("rvsim");
    if gem5.is_none() && !packages.exists() {
        command("pip3").args(["install", "--quiet", RVSIM, "--target"]).arg(&packages).run()?;
    }
    let (head, cases) = read()?;
    let cases = each(&cases, |case, program| {
        // On gem5, two harts that share a lock did not finish.
        if case.kind == "traffic"
            || gem5.is_some() && (case.name.ends_with("_lock") || case.half == "drawn")
        {
            return Ok(());
        }
        let column = usize::from(gem5.is_some());
        let mut run = command(gem5.map_or(Ok("python3".into()), std::path::absolute)?);
        match gem5 {
            Some(_) => run.arg("--quiet").arg("--outdir").arg(program.with_file_name("gem5")),
            None => run.env("PYTHONPATH", &packages),
        };
        run.arg(format!("{FOLDER}/on_{}.py", REFERENCES[column])).arg(case.harts()).arg(program);
        // One failure must not lose the others, which take a quarter of an hour.
        let measured =
            case.measure(&mut run).inspect_err(|error| eprintln!("{}: {error:#}", case.name));
        case.references[column] = None;
        let Ok([cycles, instructions]) = measured else { return Ok(()) };
        case.references[column] = Some(cycles);
        if gem5.is_none() && case.kind == "sharing" {
            case.references[SLOWER_RVSIM] = Some(case.measure(run.arg(SLOWER_HOP))?[0]);
        }
        // A hart that spins runs as many instructions as it has time for.
        if gem5.is_none() && case.kind != "sharing" {
            case.instructions = Some(instructions);
        }
        Ok(())
    })?;
    let text = head + &String::from_iter(cases.iter().map(Case::line));
    replace(&root().join(FIGURES), text.as_bytes(), 0o644)
}
