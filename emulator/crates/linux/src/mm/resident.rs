//! How many pages an address space has resident, those of its region among them.

use engine::Machine;
use machine::memory::sv39::Pte;

use super::frames::ZERO_FRAME;
use super::{Memory, SpaceId};

/// As on Linux, the shared page of zeros does not count.
pub fn is_resident(leaf: Pte) -> bool {
    leaf.address() != ZERO_FRAME
}

#[derive(Clone, Copy, Default)]
pub struct Resident {
    pub pages: u64,
    pub peak: u64,
}

impl Resident {
    pub fn change(&mut self, pages: i64) {
        self.pages = self.pages.saturating_add_signed(pages);
        self.peak = self.peak.max(self.pages);
    }
}

impl Memory {
    /// Puts down to a space the pages that the hardware has populated and released since the last call.
    pub fn count_region_pages(&mut self, machine: &mut Machine, id: SpaceId) {
        let Some(driver) = self.driver else { return };
        let swings = (driver.take_swings)(&mut machine.bus);
        self.region_pages_released += swings.arenas.taken.wrapping_sub(swings.arenas.net as u64);
        self.frames.user.follow(swings.arenas);
        self.frames.kernel.follow(swings.tables);
        let resident = &mut self.spaces[id].resident;
        resident.change(swings.arenas.high);
        resident.change(swings.arenas.net - swings.arenas.high);
    }
}
