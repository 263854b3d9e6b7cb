//! Changes to an address space's layout. All ranges here are page-aligned.

use std::ops::Range;

use machine::memory::{Access, PAGE_SIZE, sv39};

use super::fault::refitted;
use super::huge::{HUGE_PAGE, HugePages, is_huge};
use super::page_table::EMPTY;
use super::{Fault, Mm, Protection, REGION, USER, Vma};
use crate::errno::Errno;

/// Where a new mapping goes.
#[derive(Clone, Copy)]
pub enum Placement {
    /// At this address if it is free, or else anywhere.
    Hint(u64),
    /// At this address, in place of what was there.
    Replace(u64),
    /// At this address, or nowhere.
    Exactly(u64),
}

fn is_outside_region(range: &Range<u64>) -> bool {
    range.end <= REGION.start || range.start >= REGION.end
}

impl Mm<'_> {
    /// The range, if a program may map it. It may have the region while the hardware is off.
    fn mappable(&self, start: u64, length: u64) -> Option<Range<u64>> {
        let range = start..start.checked_add(length)?;
        let is_allowed = self.space().region.is_none() || is_outside_region(&range);
        (start >= USER.start && range.end <= USER.end && is_allowed).then_some(range)
    }

    /// Chooses the addresses for a mapping of `length` bytes.
    pub fn place(&self, placement: Placement, length: u64) -> Result<Range<u64>, Errno> {
        self.check_room()?;
        let vmas = &self.space().vmas;
        let is_aligned = length >= HUGE_PAGE && self.huge_pages() == HugePages::Always;
        let alignment = if is_aligned { HUGE_PAGE } else { PAGE_SIZE };
        match placement {
            Placement::Hint(start) => self
                .mappable(start, length)
                .filter(|range| is_outside_region(range) && vmas.is_free(range))
                .or_else(|| {
                    let all =
                        self.space().region.is_none().then(|| USER.start..self.mappings_top());
                    let start = [REGION.end..self.mappings_top(), USER.start..REGION.start]
                        .into_iter()
                        .chain(all)
                        .find_map(|within| vmas.find_free(length + alignment - PAGE_SIZE, within))?
                        .next_multiple_of(alignment);
                    Some(start..start + length)
                })
                .ok_or(Errno::NOMEM),
            Placement::Replace(start) => self.mappable(start, length).ok_or(Errno::NOMEM),
            Placement::Exactly(start) => {
                let range = self.mappable(start, length).ok_or(Errno::NOMEM)?;
                if vmas.is_free(&range) { Ok(range) } else { Err(Errno::EXIST) }
            }
        }
    }

    /// Mappings go below this address.
    pub fn mappings_top(&self) -> u64 {
        self.space().layout.ceiling - self.memory.shifts.mappings
    }

    pub(super) fn check_room(&self) -> Result<(), Errno> {
        if self.space().vmas.is_full() { Err(Errno::NOMEM) } else { Ok(()) }
    }

    /// Maps `length` bytes and returns their address. No frame is taken until a page is touched.
    pub fn map(&mut self, placement: Placement, length: u64, vma: Vma) -> Result<u64, Errno> {
        let range = self.place(placement, length)?;
        if matches!(placement, Placement::Replace(_)) {
            self.unmap(range.clone())?;
        }
        self.space_mut().vmas.insert(range.clone(), vma);
        Ok(range.start)
    }

    pub fn unmap(&mut self, range: Range<u64>) -> Result<(), Errno> {
        let splits = |(area, _): (Range<u64>, _)| area.start < range.start && range.end < area.end;
        if self.space().vmas.at(range.start).is_some_and(splits) {
            self.check_room()?;
        }
        self.discard(range.clone());
        self.space_mut().vmas.remove(range);
        self.memory.cache.forget_unused(&self.machine.bus.ram, &mut self.memory.frames);
        Ok(())
    }

    /// Frees the pages of `range` and keeps its mappings, so the next touch faults them in anew.
    pub fn discard(&mut self, range: Range<u64>) {
        let table = self.space().table;
        let freed = table.clear(&mut self.machine.bus.ram, &mut self.memory.frames, range.clone());
        self.space_mut().resident.change(-freed);
        self.shoot_down(range.clone());
        if self.space().vmas.overlapping(range).any(|(_, vma)| vma.writes_back()) {
            self.memory.cache.clean_unmapped(&self.machine.bus.ram, &self.memory.frames);
        }
    }

    /// Whether `range` has no hole.
    pub fn is_mapped(&self, range: Range<u64>) -> bool {
        self.space().vmas.covering(range).is_some()
    }

    pub fn protect(&mut self, range: Range<u64>, protection: Protection) -> Result<(), Errno> {
        self.check_room()?;
        let parts = self.space().vmas.covering(range.clone()).ok_or(Errno::NOMEM)?;
        let read_only = |vma: &Vma| vma.backing.as_ref().is_some_and(|backing| !backing.may_write);
        if protection.allows(Access::Store) && parts.iter().any(|(_, vma)| read_only(vma)) {
            return Err(Errno::ACCESS);
        }
        let table = self.space().table;
        for (part, vma) in parts {
            let vma = Vma { protection, ..vma };
            let (ram, frames) = (&mut self.machine.bus.ram, &mut self.memory.frames);
            table.update(ram, frames, part.clone(), |frames, _, old| refitted(frames, &vma, old));
            self.space_mut().vmas.insert(part, vma);
        }
        self.shoot_down(range);
        Ok(())
    }

    /// Changes the areas in `range` in a way that leaves their pages as they are.
    pub fn amend(&mut self, range: Range<u64>, change: impl Fn(&mut Vma)) -> Result<(), Errno> {
        self.check_room()?;
        for (part, mut vma) in self.space().vmas.overlapping(range).collect::<Vec<_>>() {
            change(&mut vma);
            self.space_mut().vmas.insert(part, vma);
        }
        Ok(())
    }

    /// Moves the pages of `from` to the empty range at `to`, without copying them.
    pub fn move_pages(&mut self, from: Range<u64>, to: u64) -> Result<(), Fault> {
        let table = self.space().table;
        let (ram, frames) = (&mut self.machine.bus.ram, &mut self.memory.frames);
        for (address, _) in
            table.leaves(ram, frames, from.clone()).into_iter().filter(|&(_, leaf)| is_huge(leaf))
        {
            // A look at one page of it splits it.
            table.leaves(ram, frames, address..address + PAGE_SIZE);
        }
        let mut moved = table.leaves(ram, frames, from.clone());
        moved.iter_mut().for_each(|(address, _)| *address = *address - from.start + to);
        // Reserve the new tables first, so that a move is never left half done.
        let tables = |level| {
            let span = sv39::page_bytes(level);
            moved.chunk_by(|a, b| a.0 / span == b.0 / span).count() as u64
        };
        self.reserve(tables(1) + tables(2))?;
        let (ram, frames) = (&mut self.machine.bus.ram, &mut self.memory.frames);
        table.update(ram, frames, from.clone(), |_, _, _| EMPTY);
        for (address, pte) in moved {
            table.set(ram, frames, address, pte)?;
        }
        self.shoot_down(from);
        Ok(())
    }

    /// Starts the heap after a program that ends at `end`.
    pub fn start_break(&mut self, end: u64) {
        let is_huge = self.huge_pages() == HugePages::Always;
        let end = end + self.memory.shifts.heap;
        let start = if is_huge { end.next_multiple_of(HUGE_PAGE) } else { end };
        self.space_mut().brk = start..start;
    }

    /// Moves the program break if it can, and returns where it is.
    pub fn set_break(&mut self, wanted: u64) -> u64 {
        let heap = self.space().brk.clone();
        if !(heap.start..USER.end).contains(&wanted) {
            return heap.end;
        }
        // Huge pages need an area that reaches ahead of the break.
        let huge = self.huge_pages() == HugePages::Always;
        let step = if huge { HUGE_PAGE } else { PAGE_SIZE };
        let [old, new] = [heap.end, wanted].map(|end| end.next_multiple_of(step));
        let moved = if new > old {
            let vma = Vma { huge, ..Vma::anonymous(Protection::READ_WRITE) };
            self.map(Placement::Exactly(old), new - old, vma).is_ok()
        } else {
            new == old || self.unmap(new..old).is_ok()
        };
        let given_up =
            wanted.next_multiple_of(PAGE_SIZE)..heap.end.next_multiple_of(PAGE_SIZE).min(new);
        if moved && !given_up.is_empty() {
            self.clear_in_place(given_up);
        }
        if moved {
            self.space_mut().brk.end = wanted;
        }
        self.space().brk.end
    }
}
