//! How long a hart may run alone.
//!
//! Harts take turns, and a line can change hands only between turns. So a transfer cuts the turn
//! short, and turns then grow with the time since. The shortest is the time that a request takes to reach
//! the line's holder, who cannot know of it sooner.

use machine::hart::Hart;

use super::core::Core;
use super::{Driver, Model, Shared, Timing};

/// A turn takes at most one part in so many of the time since the latest transfer.
const PARTS: u64 = 16;

#[derive(Clone, Copy, Default)]
pub struct Contention {
    transfers: u64,
    /// The nanosecond of the latest one.
    latest: Option<u64>,
    /// When the present turn began, if other harts are busy.
    start: Option<u64>,
}

impl Contention {
    /// The count has come to `transfers` without any real one.
    pub fn ignore(&mut self, transfers: u64) {
        self.transfers = transfers;
    }
}

impl Shared {
    fn turn(&self, nanos: u64) -> u64 {
        let config = &self.config;
        let shortest = (config.transfer_latency * 500 / config.frequency).max(1);
        let latest = self.contention.latest.filter(|_| !self.is_skimming);
        let calm = latest.map_or(u64::MAX, |then| nanos.abs_diff(then));
        (calm / PARTS).max(shortest).min(config.turn)
    }

    /// Brings a core's deadline forward to the end of its turn.
    #[inline]
    fn cut_turn(&self, core: &mut Core, hart: &Hart) {
        if let Some(start) = self.contention.start {
            core.deadline =
                core.deadline.min(core.tick_at(hart.cycle_at(start + self.turn(start))));
        }
    }
}

impl Timing {
    /// The longest that a turn beside other harts may be, if it begins at `nanos`.
    #[inline]
    pub fn turn(&self, nanos: u64) -> u64 {
        self.shared.turn(nanos)
    }
}

impl Driver<'_> {
    /// Makes the run stop at the first instruction that reaches `nanos`. If other harts are busy,
    /// the turn has begun at `contested`, and a transfer may end it sooner.
    #[inline]
    pub fn set_deadline(&mut self, hart: &Hart, nanos: u64, contested: Option<u64>) {
        (self.core.deadline, self.shared.contention.start) =
            (self.core.tick_at(hart.cycle_at(nanos)), contested);
        self.shared.cut_turn(self.core, hart);
    }
}

impl Model<'_> {
    /// Shortens the turn, if a line has changed hands.
    #[inline(always)]
    pub(super) fn heed_transfers(&mut self) {
        if self.shared.contention.transfers != self.shared.memory.transfers {
            self.lend().note_transfer();
        }
    }

    #[inline(never)]
    fn note_transfer(&mut self) {
        let nanos = self.core.cycles().saturating_mul(1000) / self.shared.config.frequency;
        let seen = &mut self.shared.contention;
        (seen.transfers, seen.latest) = (self.shared.memory.transfers, Some(nanos));
        self.shared.cut_turn(self.core, self.hart);
    }
}
