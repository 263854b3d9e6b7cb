//! How long a hart may run alone.
//!
//! Harts take turns, and a line can change hands only between turns. So a transfer ends the turn,
//! and turns then grow with the time since. The shortest is the time that a request takes to reach
//! the line's holder, who cannot know of it sooner.

use super::{Model, Timing};

/// A turn takes at most one part in so many of the time since the latest transfer.
const PARTS: u64 = 16;

#[derive(Clone, Copy, Default)]
pub struct Contention {
    transfers: u64,
    /// The nanosecond of the latest one.
    latest: Option<u64>,
    /// There was one since the core was last brought up to date.
    pub is_fresh: bool,
}

impl Contention {
    /// The count has come to `transfers` without any real one.
    pub fn ignore(&mut self, transfers: u64) {
        self.transfers = transfers;
    }
}

impl Timing {
    /// The longest that a turn beside other harts may be, if it begins at `nanos`.
    pub fn turn(&self, nanos: u64) -> u64 {
        let config = &self.shared.config;
        let shortest = (config.transfer_latency * 500 / config.frequency).max(1);
        let latest = self.shared.contention.latest.filter(|_| !self.shared.is_skimming);
        let calm = latest.map_or(u64::MAX, |then| nanos.abs_diff(then));
        (calm / PARTS).max(shortest).min(config.turn)
    }
}

impl Model<'_> {
    /// Stops the run after this instruction, if a line has changed hands.
    #[inline(always)]
    pub(super) fn heed_transfers(&mut self) {
        let (transfers, seen) = (self.shared.memory.transfers, &mut self.shared.contention);
        if seen.transfers != transfers {
            let nanos = self.core.cycles().saturating_mul(1000) / self.shared.config.frequency;
            *seen = Contention { transfers, latest: Some(nanos), is_fresh: true };
            self.core.deadline = 0;
        }
    }
}
