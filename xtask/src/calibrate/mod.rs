//! `cargo xtask calibrate`: derives the kernel costs of Linux mode from the real kernel.
//! `docs/trust/validation.md` has the method.

mod rig;
mod solve;
pub mod validate;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use self::rig::{Job, Outcome, Rig, compile, for_all};
use self::solve::{Equation, solve};
use crate::shell::{Run, command, replace, root};

const DEFAULTS: &str = "emulator/crates/timing/src/calibrated.rs";
const LINE: f64 = 64.0;
/// Prices hide some of the traffic's time, so the fit is repeated around its last result.
const FITS: usize = 3;

struct Probe {
    job: Job,
    real: Outcome,
}

impl Probe {
    fn is_cold(&self) -> bool {
        self.job.words[3] == "cold"
    }
}

/// For each cost, in the order of `names`.
struct Prices {
    names: Vec<String>,
    cycles: Vec<f64>,
    lines: Vec<f64>,
}

impl Prices {
    fn rows(&self) -> impl Iterator<Item = (&str, f64, f64)> {
        let numbers = self.cycles.iter().zip(&self.lines);
        self.names
            .iter()
            .zip(numbers)
            .map(|(name, (cycles, lines))| (&name[..], cycles.round(), lines.round() * LINE))
    }

    fn settings(&self) -> Vec<String> {
        let keys = |(name, cycles, code)| {
            [format!("kernel.{name}={cycles}"), format!("kernel_code.{name}={code}")]
        };
        self.rows().flat_map(keys).collect()
    }

    /// A statistic of each cost.
    fn counts(&self, run: &Outcome, key: &str) -> Result<Vec<f64>> {
        self.names.iter().map(|name| run.number(&format!("/os/costs/{name}/{key}"))).collect()
    }

    fn source(&self) -> String {
        let head = "//! The default kernel costs. `cargo xtask calibrate` writes this file.\n\nuse super::costs::Price;\n\n";
        self.rows().fold(head.into(), |text: String, (name, cycles, code)| {
            let name = name.to_uppercase();
            text + &format!(
                "pub const {name}: Price = Price {{ cycles: {cycles}, code: {code} }};\n"
            )
        })
    }
}

pub fn run(emulator: &Path) -> Result<()> {
    let rig = Rig::new(emulator, |tree| {
        fs::create_dir_all(tree.join("bench/a/b/c/d/e"))?;
        compile("xtask/calibration/probes.c", &["-static"], &tree.join("bench/probes"))
    })?;
    let jobs = list(emulator, &rig)?;
    eprintln!("running {} probes on the real kernel", jobs.len());
    let real = for_all(&jobs, |job| rig.on_real_kernel(job))?;
    let probes: Vec<_> =
        jobs.into_iter().zip(real).map(|(job, real)| Probe { job, real }).collect();
    eprintln!("fitting Linux mode to them");
    let model =
        |settings: &[String]| for_all(&probes, |probe| rig.in_linux_mode(&probe.job, settings));

    let counted = model(&[])?;
    let names: Vec<_> =
        counted[0].roi["os"]["costs"].as_object().context("no costs")?.keys().cloned().collect();
    let mut prices = Prices { cycles: vec![0.0; names.len()], lines: Vec::new(), names };
    prices.lines = fit_code(&prices, &probes, &counted)?;
    for _ in 0..FITS {
        prices.cycles = fit_cycles(&prices, &probes, &model(&prices.settings())?)?;
    }
    replace(&root().join(DEFAULTS), prices.source().as_bytes(), 0o644)?;
    eprintln!("wrote {DEFAULTS}");
    report(&probes, &model(&prices.settings())?)
}

fn list(emulator: &Path, rig: &Rig) -> Result<Vec<Job>> {
    let mut jobs = Vec::new();
    for line in command(emulator).arg("run").arg(rig.tree().join("bench/probes")).read()?.lines() {
        let (name, harts) = line.split_once(' ').context("a probe has no number of harts")?;
        for state in ["hot", "cold"] {
            let words = ["probe", "./probes", name, state].map(String::from).into();
            jobs.push(Job { words, harts: harts.parse()? });
        }
    }
    Ok(jobs)
}

/// In a cold probe the kernel misses the L1I once for each line of its code. That holds only if the
/// work is entered once, as a second entry finds the code there.
fn fit_code(prices: &Prices, probes: &[Probe], runs: &[Outcome]) -> Result<Vec<f64>> {
    let cold = probes.iter().zip(runs).filter(|(probe, _)| probe.is_cold());
    let equations = cold.map(|(probe, run)| {
        let rounds = run.number("/entries")?;
        let factors =
            prices.counts(run, "entries")?.iter().map(|entries| entries.min(rounds)).collect();
        let value = probe.real.in_kernel("l1i_misses")?;
        Ok(Equation { factors, value, scale: value.max(rounds) })
    });
    Ok(solve(&equations.collect::<Result<Vec<_>>>()?))
}

/// The cycles to compare. A probe that never enters the real kernel has only those of U mode.
fn cost(probe: &Probe, run: &Outcome) -> Result<f64> {
    match probe.real.in_kernel("instructions")? < probe.real.number("/entries")? {
        true => run.number("/cycles"),
        false => run.in_kernel("cycles"),
    }
}

fn fit_cycles(prices: &Prices, probes: &[Probe], runs: &[Outcome]) -> Result<Vec<f64>> {
    let equations = probes.iter().zip(runs).map(|(probe, run)| {
        let (factors, real) = (prices.counts(run, "count")?, cost(probe, &probe.real)?);
        let priced: f64 = factors.iter().zip(prices.rows()).map(|(count, row)| count * row.1).sum();
        Ok(Equation { factors, value: real - (cost(probe, run)? - priced), scale: real })
    });
    Ok(solve(&equations.collect::<Result<Vec<_>>>()?))
}

fn report(probes: &[Probe], runs: &[Outcome]) -> Result<()> {
    let head = "Probe | Hot: real kernel | Linux mode | Cold: real kernel | Linux mode";
    let mut table = vec![head.into()];
    let mut errors = Vec::new();
    for (probes, runs) in probes.chunks(2).zip(runs.chunks(2)) {
        let mut row = format!("`{}`", probes[0].job.words[2]);
        for (probe, run) in probes.iter().zip(runs) {
            let (real, rounds) = (cost(probe, &probe.real)?, run.number("/entries")?);
            let error = 100.0 * (cost(probe, run)? / real - 1.0);
            row += &format!(" | {:.0} | {error:+.0}%", real / rounds);
            errors.push(error.abs());
        }
        table.push(row);
    }
    errors.sort_by(f64::total_cmp);
    table.push(format!("Median error, hot and cold | | | | {:.0}%", errors[errors.len() / 2]));
    crate::tables::publish("calibrate", &[table])
}
