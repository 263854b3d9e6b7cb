//! How many pages an address space has resident, those of its region among them.

use std::ops::Range;

use engine::Machine;
use machine::memory::sv39::{self, Pte};
use machine::memory::{PhysAddr, Ram};

use super::frames::ZERO_FRAME;
use super::page_table::EMPTY;
use super::{AddressSpace, Memory, SpaceId};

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

impl AddressSpace {
    /// The pages of `range` that have a frame, with no side effects. The time taken follows the
    /// tables present.
    pub fn pages(&self, ram: &Ram, range: Range<u64>) -> impl Iterator<Item = (u64, PhysAddr)> {
        let mut address = range.start;
        std::iter::from_fn(move || {
            while address < range.end {
                let page = address;
                let level =
                    (1..=2).rev().find(|&level| self.table.entry(ram, page, level) == EMPTY);
                address = (page + 1).next_multiple_of(sv39::page_bytes(level.unwrap_or(0)));
                if let Some(leaf) = self.table.get(ram, page).filter(|&leaf| is_resident(leaf)) {
                    return Some((page, leaf.address()));
                }
            }
            None
        })
    }
}
