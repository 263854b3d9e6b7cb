//! The statistics of a run, as the library shows them.

use crate::{Counts, ExitReason, HostStats, Mode, OsStats};

/// The statistics of a run so far. Only [`Stats::host`] differs between two identical runs.
///
/// It derefs to the [`Counts`] of the whole run, which have the timing model's as well.
#[derive(Clone, Debug)]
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
    pub cycles: Option<u64>,
    /// The work of the emulator's Linux kernel.
    pub os: OsStats,
    /// The work of the Memento unit.
    pub memento: unit::Stats,
    /// Whatever depends on the host.
    pub host: HostStats,
    all: simulator::Stats,
}

impl Stats {
    pub(crate) fn new(all: simulator::Stats) -> Self {
        Self {
            schema: all.schema,
            version: env!("CARGO_PKG_VERSION"),
            mode: all.mode,
            exit_code: all.exit_code,
            exit_reason: all.exit_reason,
            instructions: all.instructions,
            cycles: all.cycles,
            os: all.os.clone(),
            memento: unit::Stats::of(&all),
            host: all.host.clone(),
            all,
        }
    }

    /// The counts of the region of interest, if there is one.
    pub fn roi(&self) -> Option<&Counts> {
        self.all.roi.as_ref()
    }

    /// The JSON text that `--stats` writes.
    pub fn to_json(&self) -> String {
        self.all.to_json()
    }
}

impl std::ops::Deref for Stats {
    type Target = Counts;

    fn deref(&self) -> &Counts {
        &self.all
    }
}

impl serde::Serialize for Stats {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.all.serialize(serializer)
    }
}
