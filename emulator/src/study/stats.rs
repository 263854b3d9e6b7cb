//! The statistics of a run, in the shape that `--stats` writes.

use std::time::Duration;

use serde::Serialize;

use crate::census::FootprintStats;
use crate::memento;
use crate::options::Mode;
use crate::system::{
    Exit, ExitReason, LifetimeStats, OffloadStats, OsStats, SmallObjectStats, System,
};
use crate::timing::{Config, Timing, TimingStats};

/// Goes up when a key is removed or changes its meaning, but not when one is added.
const SCHEMA: u32 = 1;

/// The statistics of a run so far. Only [`Stats::host`] differs between two identical runs.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Stats {
    /// The version of this format.
    pub schema: u32,
    /// The emulator's version.
    pub version: &'static str,
    /// Never [`Mode::Auto`].
    pub mode: Mode,
    /// The exit status, once the run has ended.
    pub exit_code: Option<u8>,
    /// What ended the run.
    pub exit_reason: Option<ExitReason>,
    /// Instructions retired, over all harts.
    pub instructions: u64,
    /// With timing, the cycles that have passed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cycles: Option<u64>,
    /// The work of the emulator's Linux kernel.
    pub os: OsStats,
    /// The work of the Memento unit.
    pub memento: memento::Stats,
    /// The small objects of any allocator that can be watched. It is part of the JSON only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) small_objects: Option<SmallObjectStats>,
    /// The work of `--heap offload`. It is part of the JSON only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) offload: Option<OffloadStats>,
    /// The work of `--heap lifetime`. It is part of the JSON only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) lifetime: Option<LifetimeStats>,
    /// Memory against live bytes, if objects were counted. It is part of the JSON only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) footprint: Option<FootprintStats>,
    /// What the timing model counted. It is part of the JSON only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) timing: Option<TimingStats>,
    /// The same counts for the region of interest, if there is one. It is part of the JSON only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) roi: Option<serde_json::Value>,
    /// The model's parameters. They are part of the JSON only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) config: Option<Config>,
    /// Whatever depends on the host.
    pub host: HostStats,
}

/// How the emulator itself did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct HostStats {
    /// Wall time spent running the guest, without loading it.
    pub seconds: f64,
    /// Millions of guest instructions in each of those seconds.
    pub mips: f64,
}

impl Stats {
    pub(crate) fn gather(
        system: &dyn System,
        mode: Mode,
        exit: Option<&Exit>,
        wall: Duration,
    ) -> Self {
        let (instructions, seconds) = (system.machine().retired(), wall.as_secs_f64());
        let mips = if wall.is_zero() { 0.0 } else { instructions as f64 / seconds / 1e6 };
        let timing = system.machine().timing.as_ref();
        Self {
            schema: SCHEMA,
            version: env!("CARGO_PKG_VERSION"),
            mode,
            exit_code: exit.map(|exit| exit.code),
            exit_reason: exit.map(|exit| exit.reason),
            instructions,
            cycles: timing.map(Timing::elapsed),
            timing: timing.map(|timing| timing.stats(&system.machine().harts)),
            config: timing.map(|timing| timing.config().clone()),
            os: system.os_stats(),
            small_objects: system.small_objects(),
            offload: system.offload_stats(),
            lifetime: system.lifetime_stats(),
            footprint: system.footprint(),
            roi: None,
            memento: system.machine().bus.memento.report(),
            host: HostStats { seconds, mips },
        }
    }

    /// The JSON text that `--stats` writes.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("every key is a string") + "\n"
    }
}
