//! The counts of each privilege mode.

use machine::hart::{Hart, Privilege};
use serde::{Deserialize, Serialize};

use super::core::Core;
use super::hierarchy::Private;
use super::{Activity, Driver, Timing};

/// Busy ticks, and then the other fields of [`ModeStats`].
type Counts = [u64; 7];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ModeStats {
    /// Without idle ones.
    pub cycles: u64,
    pub instructions: u64,
    pub l1i_misses: u64,
    pub l1d_misses: u64,
    pub l2_misses: u64,
    pub l2tlb_misses: u64,
    pub mispredictions: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ByMode {
    pub user: ModeStats,
    pub supervisor: ModeStats,
    pub machine: ModeStats,
}

/// One core's counts.
#[derive(Clone, Copy, Default)]
pub struct Modes {
    current: Option<Privilege>,
    /// The core's totals when that mode began.
    since: Counts,
    /// By the mode's number.
    sums: [Counts; 4],
}

impl Modes {
    fn close(&mut self, now: Counts) {
        let sums = &mut self.sums[self.current.map_or(0, |mode| mode as usize)];
        for (sum, (now, since)) in sums.iter_mut().zip(now.into_iter().zip(self.since)) {
            *sum += now - since;
        }
        self.since = now;
    }
}

fn totals(core: &Core, caches: &Private, hart: &Hart) -> Counts {
    [
        core.dispatch - core.ticks[Activity::Idle as usize],
        hart.retired(),
        caches.l1i.stats.misses,
        caches.l1d.stats.misses,
        caches.l2.stats.misses,
        core.l2tlb.stats.misses,
        core.predictor.stats.mispredictions,
    ]
}

impl Driver<'_> {
    /// Counts what follows under `mode`. A change of mode waits for the instructions in flight.
    #[inline]
    pub fn enter_mode(&mut self, mode: Privilege, hart: &Hart) {
        let core = &mut *self.core;
        if core.modes.current == Some(mode) {
            return;
        }
        core.drain();
        let now = totals(core, &self.shared.memory.private[core.id], hart);
        core.modes.close(now);
        core.modes.current = Some(mode);
        if self.shared.has_guest_kernel {
            core.account(core.activity);
            core.activity =
                if mode == Privilege::User { Activity::Application } else { Activity::Kernel };
        }
    }
}

impl Timing {
    /// The sums over `harts`.
    pub(super) fn by_mode(&self, harts: &[Hart]) -> ByMode {
        let mut sums = [Counts::default(); 4];
        for hart in harts {
            let (core, caches) = (&self.cores[hart.id()], &self.shared.memory.private[hart.id()]);
            let mut modes = core.modes;
            modes.close(totals(core, caches, hart));
            let pairs = sums.as_flattened_mut().iter_mut().zip(modes.sums.as_flattened());
            pairs.for_each(|(sum, count)| *sum += count);
        }
        let [user, supervisor, _, machine] = sums.map(|counts| ModeStats {
            cycles: counts[0] / self.shared.config.ticks(1),
            instructions: counts[1],
            l1i_misses: counts[2],
            l1d_misses: counts[3],
            l2_misses: counts[4],
            l2tlb_misses: counts[5],
            mispredictions: counts[6],
        });
        ByMode { user, supervisor, machine }
    }
}
