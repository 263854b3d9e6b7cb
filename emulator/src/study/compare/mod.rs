//! One program on several heaps: which runs that takes, and what their statistics say together.

mod doubts;
mod figures;
mod footprint;
mod gain;
mod offload;
mod price;
mod run;
mod tables;

use serde::Serialize;
use serde_json::Value;

pub use self::figures::{ACTIVITIES, Figures, idle_share, page_fragmentation};
pub use self::footprint::{footprint_of, footprint_plot, lifetime_caveat, reduction};
pub use self::gain::Gain;
pub use self::offload::of_application;
pub use self::price::{Bill, Price};
pub use self::run::{Plan, Run, Transcript, count, is_on_unit};
use crate::options::Options;
use crate::timing::Config;

/// Goes up when a key is removed or changes its meaning, but not when one is added.
const SCHEMA: u32 = 1;

/// The whole result, in the shape that `--json` writes.
#[derive(Serialize)]
pub struct Comparison {
    schema: u32,
    version: &'static str,
    command: Vec<String>,
    options: Settings,
    config: Config,
    scope: Scope,
    warnings: Vec<String>,
    /// The baseline comes first.
    heaps: Vec<Entry>,
}

/// The options that can change a figure. The environment is left out, as it may hold secrets.
#[derive(Serialize)]
struct Settings {
    sysroot: Option<String>,
    memory: u64,
    harts: usize,
    seed: u64,
    max_instructions: Option<u64>,
    roi: Option<String>,
}

/// The part of each run that is compared.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Scope {
    Whole,
    Roi,
}

impl Scope {
    /// That part of a run's statistics, or of its profile.
    pub fn of(self, whole: &Value) -> &Value {
        if self == Self::Roi { &whole["roi"] } else { whole }
    }
}

#[derive(Serialize)]
struct Entry {
    heap: String,
    /// There is none for the baseline, nor if either run was cut short.
    speedup: Option<f64>,
    /// Why the speedup is missing, or is not what it seems.
    caveats: Vec<String>,
    gain: Option<Gain>,
    figures: Figures,
    price: Price,
    run: Run,
    run_without_bypass: Option<Run>,
}

impl Comparison {
    /// `runs` come from [`Plan::all`], in its order.
    pub fn new(command: Vec<String>, options: &Options, config: &Config, runs: Vec<Run>) -> Self {
        let has_roi = runs.iter().all(|run| run.cycles(Scope::Roi) > 0);
        let scope = if has_roi { Scope::Roi } else { Scope::Whole };
        let mut warnings = doubts::general(&runs, scope);
        let (main, mut extra): (Vec<_>, Vec<_>) = runs.into_iter().partition(|run| !run.is_extra);
        let mut heaps: Vec<Entry> = Vec::new();
        for run in main {
            let twin = extra.iter().position(|extra| extra.heap == run.heap);
            let mut entry = Entry {
                heap: run.name.clone(),
                speedup: None,
                caveats: Vec::new(),
                gain: None,
                figures: Figures::of(run.scoped(scope)),
                price: Price::of(&run.stats, config),
                run_without_bypass: twin.map(|index| extra.remove(index)),
                run,
            };
            if let Some(baseline) = heaps.first() {
                entry.measure_against(&baseline.run, scope, &mut warnings);
            }
            heaps.push(entry);
        }
        Self {
            schema: SCHEMA,
            version: env!("CARGO_PKG_VERSION"),
            command,
            options: Settings {
                sysroot: options.sysroot.as_ref().map(|path| path.display().to_string()),
                memory: options.memory,
                harts: options.harts,
                seed: options.seed,
                max_instructions: options.max_instructions,
                roi: options.roi.clone(),
            },
            config: config.clone(),
            scope,
            warnings,
            heaps,
        }
    }

    /// The first exit status that is not 0, if there is one.
    pub fn status(&self) -> u8 {
        let runs = self
            .heaps
            .iter()
            .flat_map(|entry| std::iter::once(&entry.run).chain(&entry.run_without_bypass));
        runs.map(Run::status).find(|&status| status != 0).unwrap_or(0)
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("every key is a string") + "\n"
    }
}

impl Entry {
    fn measure_against(&mut self, baseline: &Run, scope: Scope, warnings: &mut Vec<String>) {
        let (run, twin) = (&self.run, self.run_without_bypass.as_ref());
        for doubt in doubts::between(baseline, run, scope) {
            self.caveats.push(doubt.caveat);
            warnings.extend(doubt.warning);
        }
        if !(baseline.has_finished() && run.has_finished()) || run.cycles(scope) == 0 {
            return;
        }
        self.speedup = Some(baseline.cycles(scope) as f64 / run.cycles(scope) as f64);
        match twin.and_then(|twin| doubts::of_twin(run, twin)) {
            Some(warning) => warnings.push(warning),
            None => {
                self.gain =
                    Some(Gain::new(&baseline.stats, &twin.unwrap_or(run).stats, &run.stats, scope))
            }
        }
    }
}
