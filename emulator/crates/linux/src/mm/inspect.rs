//! Which pages an address space has in memory, for debuggers and core files. Looking costs nothing.

use std::ops::Range;

use machine::memory::sv39::{ROOT_LEVEL, page_bytes};

use super::page_table::{EMPTY, PageTable};
use super::resident::is_resident;
use super::{AddressSpace, REGION};
use crate::{PAGE_SIZE, Ram, VirtAddr};

fn runs(table: PageTable, ram: &Ram, range: Range<u64>) -> Vec<Range<u64>> {
    let (mut runs, mut at) = (Vec::<Range<u64>>::new(), range.start);
    while at < range.end {
        let gap = (1..=ROOT_LEVEL).rfind(|&level| table.entry(ram, at, level) == EMPTY);
        if table.get(ram, at).is_some_and(is_resident) {
            match runs.last_mut().filter(|run| run.end == at) {
                Some(run) => run.end += PAGE_SIZE,
                None => runs.push(at..at + PAGE_SIZE),
            }
        }
        at = (at + 1).next_multiple_of(page_bytes(gap.unwrap_or(0)));
    }
    runs
}

impl AddressSpace {
    /// The runs of resident pages in an area.
    pub fn resident_runs(&self, ram: &Ram, area: Range<u64>) -> Vec<Range<u64>> {
        runs(self.table, ram, area)
    }

    /// The runs of pages that the hardware has populated.
    pub fn region_runs(&self, ram: &Ram) -> Vec<Range<u64>> {
        self.region.map_or_else(Vec::new, |region| runs(region.table, ram, REGION))
    }

    /// Reads such pages, even if no hart has the region loaded.
    pub fn peek_region(&self, ram: &Ram, address: u64, buffer: &mut [u8]) -> Option<()> {
        let table = self.region.filter(|_| REGION.contains(&address))?.table;
        for (at, part) in machine::hart::pieces(VirtAddr(address), buffer.len()) {
            let bytes = ram.bytes(table.get(ram, at.0)?.address() + at.offset(), part.len())?;
            buffer[part].copy_from_slice(bytes);
        }
        Some(())
    }
}
