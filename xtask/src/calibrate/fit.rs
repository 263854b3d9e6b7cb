//! Fits the prices of Linux mode's costs to what a real kernel did for the same jobs.

use anyhow::Result;

use super::rig::{Job, Outcome, Rig};
use super::solve::{Equation, solve};

const LINE: f64 = 64.0;
/// Prices hide some of the traffic's time, so the fit is repeated around its last result.
const FITS: usize = 2;
/// How many times a program's error counts, beside a probe's.
const PROGRAM_WEIGHT: f64 = 6.0;
/// Work that always comes together is known only as a sum. A weak guess that each piece takes so many
/// cycles for each of its instructions shares that sum out, where the fit alone would give some 0.
const GUESSED_CPI: f64 = 0.5;
const GUESS_WEIGHT: f64 = 0.5;

/// Each field has a number for each cost. Code and data are in lines.
pub struct Prices {
    names: Vec<String>,
    cycles: Vec<f64>,
    code: Vec<f64>,
    data: Vec<f64>,
}

impl Prices {
    /// As the parameters have them.
    pub fn rows(&self) -> impl Iterator<Item = (&str, [f64; 3])> {
        self.names.iter().enumerate().map(|(cost, name)| {
            let [code, data] = [&self.code, &self.data].map(|lines| lines[cost].round() * LINE);
            (&name[..], [self.cycles[cost].round(), code, data])
        })
    }

    pub fn borrow(&mut self, other: &Self, names: &[&str]) {
        for cost in (0..self.names.len()).filter(|&cost| names.contains(&&*self.names[cost])) {
            (self.cycles[cost], self.code[cost], self.data[cost]) =
                (other.cycles[cost], other.code[cost], other.data[cost]);
        }
    }

    fn settings(&self) -> Vec<String> {
        let keys = |(name, [cycles, code, data]): (&str, [f64; 3])| {
            [
                format!("kernel.{name}={cycles}"),
                format!("kernel_code.{name}={code}"),
                format!("kernel_data.{name}={data}"),
            ]
        };
        self.rows().flat_map(keys).collect()
    }

    /// A statistic of each cost.
    fn counts(&self, run: &Outcome, key: &str) -> Result<Vec<f64>> {
        self.names.iter().map(|name| run.number(&format!("/os/costs/{name}/{key}"))).collect()
    }
}

/// A job's cycles in the kernel.
pub struct Comparison {
    pub name: String,
    pub is_probe: bool,
    pub real: f64,
    pub model: f64,
}

pub struct Fit {
    pub prices: Prices,
    pub results: Vec<Comparison>,
}

/// A job, and how it ran on the real kernel and in Linux mode.
type Case<'a> = (&'a Job, &'a Outcome, &'a Outcome);

fn cases<'a>(
    rig: &'a Rig,
    real: &'a [Outcome],
    model: &'a [Outcome],
) -> impl Iterator<Item = Case<'a>> {
    rig.jobs.iter().zip(real).zip(model).map(|((job, real), model)| (job, real, model))
}

impl Fit {
    pub fn new(rig: &Rig, names: Vec<String>) -> Result<Self> {
        let real = rig.on_real_kernel()?;
        let zeros = vec![0.0; names.len()];
        let mut prices = Prices { names, cycles: zeros.clone(), code: zeros.clone(), data: zeros };
        let bare = rig.in_linux_mode(&prices.settings())?;
        [prices.code, prices.data] = fit_lines(&prices, cases(rig, &real, &bare))?;
        let instructions = fit_instructions(&prices, cases(rig, &real, &bare))?;
        prices.cycles = instructions.iter().map(|count| count * GUESSED_CPI).collect();
        for _ in 0..FITS {
            let model = rig.in_linux_mode(&prices.settings())?;
            prices.cycles = fit_cycles(&prices, &instructions, cases(rig, &real, &model))?;
        }
        let model = rig.in_linux_mode(&prices.settings())?;
        let compare = |case @ (job, ..): Case| {
            let [real, model] = cycles(case)?;
            Ok(Comparison { name: job.name.clone(), is_probe: job.rounds > 1, real, model })
        };
        Ok(Self { results: cases(rig, &real, &model).map(compare).collect::<Result<_>>()?, prices })
    }
}

/// In a cold probe the kernel misses the L2 once for each line of its code and its data, beyond the
/// traffic that Linux mode has anyway. The misses of the two L1s say how many are which. That holds
/// only if the work is entered once, as a second entry finds the lines there.
fn fit_lines<'a>(prices: &Prices, cases: impl Iterator<Item = Case<'a>>) -> Result<[Vec<f64>; 2]> {
    let mut equations = [Vec::new(), Vec::new()];
    for (_, real, bare) in
        cases.filter(|(job, ..)| job.words.last().is_some_and(|last| last == "cold"))
    {
        let excess = |key| anyhow::Ok((real.in_kernel(key)? - bare.in_kernel(key)?).max(0.0));
        let parts = [excess("l1i_misses")?, excess("l1d_misses")?];
        let share = (excess("l2_misses")? / (parts[0] + parts[1]).max(1.0)).min(1.0);
        let factors =
            Vec::from_iter(prices.counts(bare, "entries")?.iter().map(|entries| entries.min(1.0)));
        // A difference is only as sure as the traffic that was taken off.
        let scales = [0.0, bare.in_kernel("l1d_misses")?];
        for ((equations, part), scale) in equations.iter_mut().zip(parts).zip(scales) {
            let value = part * share;
            equations.push(Equation {
                factors: factors.clone(),
                value,
                scale: (value + scale).max(10.0),
            });
        }
    }
    Ok(equations.map(|equations| solve(&equations)))
}

/// The instructions of each piece of work, which unlike its cycles do not depend on the caches.
fn fit_instructions<'a>(
    prices: &Prices,
    cases: impl Iterator<Item = Case<'a>>,
) -> Result<Vec<f64>> {
    let equations = cases.map(|(_, real, model)| {
        let value = real.in_kernel("instructions")?;
        Ok(Equation { factors: prices.counts(model, "count")?, value, scale: value.max(100.0) })
    });
    Ok(solve(&equations.collect::<Result<Vec<_>>>()?))
}

/// The cycles to compare. A probe that never enters the real kernel has only those of U mode.
fn cycles((_, real, model): Case) -> Result<[f64; 2]> {
    Ok(match real.in_kernel("instructions")? < 1.0 {
        true => [real.number("/cycles")?, model.number("/cycles")?],
        false => [real.in_kernel("cycles")?, model.in_kernel("cycles")?],
    })
}

fn fit_cycles<'a>(
    prices: &Prices,
    instructions: &[f64],
    cases: impl Iterator<Item = Case<'a>>,
) -> Result<Vec<f64>> {
    let equations = cases.map(|case @ (job, _, run)| {
        let (factors, [real, model]) = (prices.counts(run, "count")?, cycles(case)?);
        let priced: f64 =
            factors.iter().zip(prices.rows()).map(|(count, row)| count * row.1[0]).sum();
        let scale = if job.rounds > 1 { real } else { real / PROGRAM_WEIGHT };
        Ok(Equation { factors, value: real - (model - priced), scale })
    });
    let guesses =
        instructions.iter().enumerate().filter(|(_, count)| **count > 0.0).map(|(cost, count)| {
            let factors = (0..instructions.len()).map(|other| f64::from(other == cost)).collect();
            Ok(Equation {
                factors,
                value: count * GUESSED_CPI,
                scale: count * GUESSED_CPI / GUESS_WEIGHT,
            })
        });
    Ok(solve(&equations.chain(guesses).collect::<Result<Vec<_>>>()?))
}
