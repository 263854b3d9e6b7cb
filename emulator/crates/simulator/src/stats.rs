//! The statistics of a run, in the shape that `--stats` writes.

use std::any::Any;

use engine::system::{ExitReason, System};
use linux::Kernel;
use linux::census::FootprintStats;
use linux::stats::{OsStats, SmallObjectStats};
use machine::Mode;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use timing::{SamplingStats, Timing, TimingStats};

/// Goes up when a key is removed or changes its meaning, but not when one is added.
pub(crate) const SCHEMA: u32 = 1;
/// Those of [`Stats`] and [`Counts`], which no extension can have for its own.
#[rustfmt::skip]
pub(crate) const KEYS: [&str; 16] = [
    "schema", "version", "mode", "exit_code", "exit_reason", "roi", "config", "host",
    "entries", "instructions", "cycles", "os", "small_objects", "footprint", "timing", "sampling",
];

/// The statistics of a run so far. It derefs to the counts of the whole run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Stats {
    pub schema: u32,
    /// The first release did not write it.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub version: String,
    pub mode: Mode,
    pub exit_code: Option<u8>,
    pub exit_reason: Option<ExitReason>,
    #[serde(flatten)]
    pub whole: Counts,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub roi: Option<Counts>,
    /// The model's parameters, by key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub config: Option<Value>,
    pub host: HostStats,
}

/// What is counted, in a whole run or in its region of interest.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Counts {
    /// For a region, the times that it opened.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub entries: Option<u64>,
    /// Instructions retired, over all harts.
    pub instructions: u64,
    /// With timing, the cycles that have passed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cycles: Option<u64>,
    /// The work of the emulator's Linux kernel.
    pub os: OsStats,
    /// Those of each extension and of the heap, by name. [`Counts::part`] gives them their types.
    #[serde(flatten)]
    pub parts: Map<String, Value>,
    /// The small objects of any allocator that can be watched.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub small_objects: Option<SmallObjectStats>,
    /// Memory against live bytes, if objects were counted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub footprint: Option<FootprintStats>,
    /// What the timing model counted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timing: Option<TimingStats>,
    /// With sampling or fast-forward, how much of that is an estimate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sampling: Option<SamplingStats>,
}

/// How the emulator itself did.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HostStats {
    /// Wall time spent running the guest, without loading it.
    pub seconds: f64,
    /// Millions of guest instructions in each of those seconds.
    pub mips: f64,
}

impl Counts {
    /// `heap` is the name for what the heap's service has counted.
    pub(crate) fn gather(system: &dyn System, heap: &str) -> Self {
        let (machine, kernel) = (system.machine(), (system as &dyn Any).downcast_ref::<Kernel>());
        let (timing, extensions) = (machine.timing.as_ref(), &machine.bus.extensions);
        let parts = extensions.isa.additions.iter().zip(&extensions.states);
        let parts = parts.map(|(own, state)| (own.name, state.stats()));
        let parts = parts.chain([(heap, kernel.and_then(Kernel::service_stats))]);
        let mut stats = timing.map(|timing| timing.stats(&machine.harts));
        if let Some(stats) = stats.as_mut().filter(|_| kernel.is_some_and(Kernel::has_lost_objects))
        {
            // The size of a freed object is not known then.
            stats
                .harts
                .iter_mut()
                .chain([&mut stats.total])
                .for_each(|own| own.large_objects = None);
        }
        Self {
            entries: None,
            instructions: machine.retired(),
            cycles: timing.map(Timing::elapsed),
            os: kernel.map_or_else(OsStats::idle, Kernel::os_stats),
            parts: parts.filter_map(|(name, part)| Some((name.into(), part?))).collect(),
            small_objects: kernel.and_then(Kernel::small_objects),
            footprint: kernel.and_then(Kernel::footprint),
            timing: stats,
            sampling: timing.and_then(Timing::sampling_stats),
        }
    }

    /// The cycles that have passed, or 0 without timing.
    pub fn elapsed(&self) -> u64 {
        self.cycles.unwrap_or(0)
    }

    /// One of the timing model's counts, or its default without timing.
    pub fn timed<T: Default>(&self, count: impl FnOnce(&TimingStats) -> T) -> T {
        self.timing.as_ref().map(count).unwrap_or_default()
    }

    /// The counters of the extension or the heap of this name. None if the run had none, or if they are not of this type.
    pub fn part<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        T::deserialize(self.parts.get(name)?).ok()
    }
}

impl Stats {
    /// The JSON text that `--stats` writes.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("every key is a string") + "\n"
    }
}

impl std::ops::Deref for Stats {
    type Target = Counts;

    fn deref(&self) -> &Counts {
        &self.whole
    }
}
