//! One program on several heaps: which runs that takes, and what their statistics say together.

mod doubts;
mod figures;
mod gain;
mod pair;
mod plan;
mod price;
mod run;
pub mod runner;
mod saved;
mod sensitivity;
mod summary;
mod tables;

use std::sync::LazyLock;

use machine::Mode;
use serde::Serialize;
use simulator::{Counts, Stats};
use timing::Config;

use self::doubts::Doubt;
pub use self::figures::{
    ACTIVITIES, Figures, idle_share, of_application, page_fragmentation, with_service,
};
use self::gain::Gain;
use self::pair::Pair;
pub use self::plan::{Plan, Purpose};
pub use self::price::{Bill, Price};
pub use self::run::{Run, Runs, Transcript, is_on_hardware};
use self::runner::Study;
use self::saved::Saved;
use self::sensitivity::Sensitivity;
pub use self::tables::Grid;
use super::console::command_line;
use super::interval::{WITHIN, either, holds_one, interval, of_sampling};
use super::report::CHECKED_AGAINST;

/// Goes up when a key is removed or changes its meaning, but not when one is added.
const SCHEMA: u32 = 1;

/// The whole result, in the shape that `--json` writes.
#[derive(Serialize)]
pub struct Comparison {
    schema: u32,
    version: &'static str,
    checked_against: &'static str,
    command: Vec<String>,
    options: Settings,
    pub config: Config,
    pub scope: Scope,
    pub warnings: Vec<String>,
    /// The baseline comes first.
    pub heaps: Vec<Entry>,
    /// The baseline's run on the user's own files, if it changes any.
    #[serde(skip)]
    for_real: Option<Run>,
}

/// The options that can change a figure. The environment is left out, as it may hold secrets.
#[derive(Serialize)]
struct Settings {
    sysroot: Option<String>,
    memory: u64,
    harts: usize,
    seed: u64,
    date: String,
    max_instructions: Option<u64>,
    roi: Option<String>,
    sample: bool,
    fast_forward: bool,
    runs: u64,
    prepare: Option<String>,
}

/// The part of each run that is compared.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Scope {
    Whole,
    Roi,
}

impl Scope {
    /// That part of a run's statistics. A region that was never entered has counted nothing.
    pub fn of(self, stats: &Stats) -> &Counts {
        static NOTHING: LazyLock<Counts> = LazyLock::new(Counts::default);
        if self == Self::Roi { stats.roi.as_ref().unwrap_or(&NOTHING) } else { &stats.whole }
    }
}

#[derive(Serialize)]
pub struct Entry {
    pub heap: String,
    /// There is none for the baseline, nor if either run was cut short.
    pub speedup: Option<f64>,
    pub speedup_interval: Option<[f64; 2]>,
    /// The part of it that comes from sampling or fast-forward.
    #[serde(skip_serializing_if = "Option::is_none")]
    sampling_interval: Option<[f64; 2]>,
    /// That of each layout. The first is `speedup`.
    speedups: Vec<f64>,
    /// The speedup if the baseline's allocator and page management took no time.
    speedup_bound: Option<f64>,
    sensitivity: Option<Sensitivity>,
    /// Why the speedup is missing, or is not what it seems.
    pub caveats: Vec<String>,
    saved: Option<Saved>,
    /// What turning bypass off would cost.
    bypass_cycles: Option<i128>,
    gain: Option<Gain>,
    pub figures: Figures,
    price: Price,
    pub run: Run,
    run_without_bypass: Option<Run>,
}

impl Comparison {
    /// `runs` are those of [`Plan::main`] and [`Plan::further`].
    fn new(study: &Study, config: &Config, runs: Runs) -> Self {
        let Runs { main, mut without_bypass, samples, for_real } = runs;
        let main = Vec::from_iter(main.into_values());
        let has_roi = main.iter().all(|run| run.cycles(Scope::Roi) > 0);
        let scope = if has_roi { Scope::Roi } else { Scope::Whole };
        let mut warnings = doubts::general(&main, scope);
        let of_files = doubts::of_files(&main[0], for_real.as_ref());
        let mut heaps: Vec<Entry> = Vec::new();
        for (index, run) in main.into_iter().enumerate() {
            let mut entry = Entry::new(run, without_bypass.remove(&index), scope, config);
            if let Some(baseline) = heaps.first() {
                let mut doubts = doubts::between(&baseline.run, &entry.run, scope);
                doubts.extend(of_files.clone());
                doubts.extend(match study.prepare {
                    None => doubts::of_leftovers(&baseline.run, &entry.run),
                    Some(_) => Vec::from_iter(doubts::of_preparing(&baseline.run)),
                });
                doubts.extend(entry.measure_against(baseline, scope));
                let runs = [&baseline.run, &entry.run];
                let pair = Pair { samples: &samples, heap: index, scope, runs };
                if let Some(speedup) = entry.speedup {
                    entry.speedups = pair.speedups(speedup, &mut doubts);
                    let varied = |row, value| pair.speedup(Purpose::Varied(row, value));
                    entry.sensitivity = Sensitivity::new(speedup, config, varied);
                    let is_bare = baseline.run.stats.mode == Mode::Bare;
                    let is_whole = entry.speedups.len() as u64 == study.runs;
                    entry.sampling_interval =
                        of_sampling(baseline.run.scoped(scope), entry.run.scoped(scope));
                    let of_layouts = interval(&entry.speedups).or(is_bare.then_some([speedup; 2]));
                    entry.speedup_interval =
                        either(of_layouts, entry.sampling_interval).filter(|_| is_whole || is_bare);
                }
                for Doubt { caveat, warning } in doubts {
                    entry.caveats.extend(caveat);
                    warnings.extend(warning.filter(|warning| !warnings.contains(warning)));
                }
                if entry.speedup_interval.is_some_and(holds_one) {
                    entry.caveats.push(WITHIN.into());
                }
            }
            heaps.push(entry);
        }
        let options = &study.options;
        Self {
            schema: SCHEMA,
            version: env!("CARGO_PKG_VERSION"),
            checked_against: CHECKED_AGAINST,
            command: command_line(study.name, options),
            options: Settings {
                sysroot: options.sysroot.as_ref().map(|path| path.display().to_string()),
                memory: options.memory,
                harts: options.harts,
                seed: options.seed,
                date: options.date.to_string(),
                max_instructions: options.max_instructions,
                roi: options.roi.clone(),
                sample: options.shortcuts.sample,
                fast_forward: options.shortcuts.fast_forward,
                runs: study.runs,
                prepare: study.prepare.map(|command| command.display().to_string()),
            },
            config: config.clone(),
            scope,
            warnings,
            heaps,
            for_real,
        }
    }

    /// The first exit status that is not 0, if there is one.
    pub fn status(&self) -> u8 {
        let runs = self.heaps.iter().map(|entry| (&entry.run, &entry.run_without_bypass));
        let runs = runs.flat_map(|(run, twin)| [run].into_iter().chain(twin));
        // A run that was stopped at an obstacle has no status of its own.
        let runs = runs.filter(|run| run.trail.obstacle.is_none()).chain(&self.for_real);
        runs.map(Run::status).find(|&status| status != 0).unwrap_or(0)
    }

    /// The run whose output the user gets to see.
    pub fn shown(&self) -> &Run {
        self.for_real.as_ref().unwrap_or(&self.heaps[0].run)
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("every key is a string") + "\n"
    }
}

impl Entry {
    fn new(run: Run, run_without_bypass: Option<Run>, scope: Scope, config: &Config) -> Self {
        Self {
            heap: run.name.clone(),
            speedup: None,
            speedup_interval: None,
            sampling_interval: None,
            speedups: Vec::new(),
            speedup_bound: None,
            sensitivity: None,
            caveats: Vec::new(),
            saved: None,
            bypass_cycles: None,
            gain: None,
            figures: Figures::of(run.scoped(scope)),
            price: Price::of(&run.stats, config),
            run,
            run_without_bypass,
        }
    }

    /// Fills in what follows from the main runs, unless one was cut short.
    fn measure_against(&mut self, baseline: &Self, scope: Scope) -> Option<Doubt> {
        let (run, twin) = (&self.run, self.run_without_bypass.as_ref());
        if !(baseline.run.has_finished() && run.has_finished()) || run.cycles(scope) == 0 {
            return None;
        }
        self.speedup = Some(baseline.run.cycles(scope) as f64 / run.cycles(scope) as f64);
        self.speedup_bound = saved::bound(&baseline.figures);
        self.saved = Some(Saved::new(&baseline.figures, &self.figures));
        let doubt = twin.and_then(|twin| doubts::of_twin(run, twin, scope));
        if doubt.is_none() {
            let gain = Gain::new(baseline, &Figures::of(twin.unwrap_or(run).scoped(scope)), self);
            self.bypass_cycles =
                twin.filter(|_| self.figures.hardware_allocs > 0).map(|_| gain.bypass);
            self.gain = Some(gain);
        }
        doubt
    }
}
