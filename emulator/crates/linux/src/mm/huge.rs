//! Transparent huge pages: Sv39 megapages under private anonymous memory.
//!
//! As on Linux, a fault takes one if its area covers the whole 2 MiB and none of that is mapped
//! yet, and a change to a part of one splits it. Nothing joins small pages later. When RAM runs
//! out, they give back their parts that hold only zeros.

use std::ops::Range;

use machine::memory::sv39::{self, Pte};

use super::fault::refitted;
use super::page_table::EMPTY;
use super::{Fault, IN_RAM, Memory, Mm, USER, pages};
use crate::{Access, Errno, Machine, PAGE_SIZE, PhysAddr};

pub const HUGE_PAGE: u64 = sv39::page_bytes(1);
pub const HUGE_FRAMES: u64 = HUGE_PAGE / PAGE_SIZE;

/// The values of `os.huge_pages`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum HugePages {
    Never,
    Madvise,
    Always,
}

pub fn is_huge(leaf: Pte) -> bool {
    leaf.has(Pte::SOFTWARE)
}

/// The small leaf for `offset` in a huge one.
pub fn part_of(leaf: Pte, offset: u64) -> Pte {
    Pte::new(leaf.address() + offset, leaf.0 & Pte::FLAGS & !Pte::SOFTWARE)
}

pub fn frames_from(first: PhysAddr) -> impl Iterator<Item = PhysAddr> {
    pages(first.0..first.0 + HUGE_PAGE).map(PhysAddr)
}

/// The frames that a leaf maps.
pub fn frames_of(leaf: Pte) -> impl Iterator<Item = PhysAddr> {
    frames_from(leaf.address()).take(if is_huge(leaf) { HUGE_FRAMES as usize } else { 1 })
}

impl Memory {
    /// Splits the huge pages that are partly zeros, and frees those parts, as Linux does with underused ones.
    pub(super) fn shrink_huge_pages(&mut self, machine: &mut Machine) {
        let (ram, frames) = (&mut machine.bus.ram, &mut self.frames);
        let before = frames.available();
        for space in self.spaces.iter_mut() {
            let leaves = space.table.leaves(ram, frames, USER);
            for (start, leaf) in leaves.into_iter().filter(|&(_, leaf)| is_huge(leaf)) {
                for (page, frame) in pages(start..start + HUGE_PAGE).zip(frames_of(leaf)) {
                    if ram.bytes(frame, PAGE_SIZE as usize) == Some(&[0; PAGE_SIZE as usize]) {
                        space.resident.change(-space.table.clear(
                            ram,
                            frames,
                            page..page + PAGE_SIZE,
                        ));
                    }
                }
            }
        }
        machine.harts.iter_mut().for_each(|hart| hart.flush_tlb());
        if frames.available() > before && !std::mem::replace(&mut self.has_shrunk, true) {
            machine::warn!(
                "--memory ran short, so huge pages were split to free their unused parts; raise it before you quote this run"
            );
        }
    }
}

impl Mm<'_> {
    pub fn huge_pages(&self) -> HugePages {
        if self.space().layout.bars_huge_pages {
            return HugePages::Never;
        }
        let setting = self.machine.timing.as_ref().map_or(0, |timing| timing.config().huge_pages);
        [HugePages::Never, HugePages::Madvise, HugePages::Always][setting as usize]
    }

    /// `MADV_HUGEPAGE`, or its opposite. Pages that are there stay as they are.
    pub fn advise_huge(&mut self, range: Range<u64>, huge: bool) -> Result<(), Errno> {
        self.amend(range, |vma| vma.huge = if vma.backing.is_none() { huge } else { vma.huge })
    }

    /// Makes `access` to `page` possible by a huge page, and tells whether it could.
    pub(super) fn map_huge(&mut self, page: u64, access: Access) -> Result<bool, Fault> {
        let (start, table) = (page - page % HUGE_PAGE, self.space().table);
        let (area, vma) = self.space().vmas.at(page).ok_or(Fault::Unmapped)?;
        let (fits, vma) = (area.start <= start && start + HUGE_PAGE <= area.end, vma.clone());
        let (ram, frames) = (&mut self.machine.bus.ram, &mut self.memory.frames);
        let old = table.entry(ram, page, 1);
        let used = if access == Access::Store { Pte::A | Pte::D } else { Pte::A };
        let first = if is_huge(old) {
            if access == Access::Store && frames_of(old).any(|frame| frames.is_shared(frame)) {
                return Ok(false);
            }
            old.address()
        } else if old == EMPTY && fits {
            // It may need a table and its spare too.
            let has_room = frames.available() >= HUGE_FRAMES + 2;
            let Some(first) = has_room.then(|| frames.allocate_huge(ram)).flatten() else {
                self.memory.counters.huge_fallbacks += 1;
                return Ok(false);
            };
            first
        } else {
            return Ok(false);
        };
        let leaf = refitted(frames, &vma, Pte::new(first, Pte::SOFTWARE | used | old.0 & Pte::D));
        table.set(ram, frames, start, leaf)?;
        if old == EMPTY {
            self.memory.counters.huge_pages += 1;
            self.space_mut().resident.change(HUGE_FRAMES as i64);
        } else if old != leaf {
            self.shoot_down(page..page + PAGE_SIZE);
        }
        Ok(true)
    }

    /// Makes `range`, which lies in one 2 MiB, read as zeros, and splits no page to do so.
    pub(super) fn clear_in_place(&mut self, range: Range<u64>) {
        let (ram, frames) = (&mut self.machine.bus.ram, &mut self.memory.frames);
        let leaf = self.memory.spaces[self.id].table.entry(ram, range.start, 1);
        if !(is_huge(leaf) && leaf.has(Pte::W)) {
            return self.discard(range);
        }
        for frame in pages(range).map(|page| leaf.address() + page % HUGE_PAGE) {
            frames.work.zero_page(frame);
            ram.zero_page(frame).expect(IN_RAM);
        }
    }
}
