//! Demand paging and copy-on-write.

use std::ops::Range;

use machine::memory::sv39::Pte;

use super::frames::{Frames, Use, ZERO_FRAME};
use super::huge::frames_of;
use super::resident::is_resident;
use super::{Mm, Vma, pages};
use crate::{Access, Cost, PAGE_SIZE, PhysAddr, VirtAddr};

/// Why the kernel cannot give a program a page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Unmapped,
    Forbidden,
    /// The page lies past the end of the mapped file.
    PastEnd,
    OutOfMemory,
}

/// The most that one page takes: two tables, a frame in the cache and a private copy of it.
const FRAMES_PER_FAULT: u64 = 4;
/// As Linux's `fault_around_bytes`: a read fault in a file maps this aligned window of it.
const FAULT_AROUND: u64 = 64 << 10;

/// The entry that maps `frame` in `vma`. A private page is writable only while it has one user,
/// and a file's page only after a store fault has told the cache.
pub fn leaf(frames: &Frames, vma: &Vma, frame: PhysAddr) -> Pte {
    let own = if vma.is_shared() { !vma.writes_back() } else { !frames.is_shared(frame) };
    let bit = |access, bit| if vma.protection.allows(access) { Pte::V | bit } else { 0 };
    let write = if own { bit(Access::Store, Pte::W) } else { 0 };
    Pte::new(frame, Pte::U | bit(Access::Load, Pte::R) | bit(Access::Fetch, Pte::X) | write)
}

/// A leaf as it must be after a change to its area, or to who shares its frames.
pub fn refitted(frames: &Frames, vma: &Vma, old: Pte) -> Pte {
    let frame = frames_of(old).find(|&frame| frames.is_shared(frame)).unwrap_or(old.address());
    let kept = old.0 & (Pte::A | Pte::D | Pte::SOFTWARE);
    Pte::new(old.address(), leaf(frames, vma, frame).0 & Pte::FLAGS | kept)
}

impl Mm<'_> {
    /// Serves a page fault, so that the access succeeds when it is tried again.
    pub fn fault(&mut self, address: u64, access: Access) -> Result<(), Fault> {
        let (area, vma) = self.space().vmas.at(address).ok_or(Fault::Unmapped)?;
        if !vma.protection.allows(access) {
            return Err(Fault::Forbidden);
        }
        let (page, vma) = (VirtAddr(address).page().0, vma.clone());
        self.memory.counters.page_faults += 1;
        let present = self.space().table.get(&self.machine.bus.ram, page).is_some_and(is_resident);
        let cost = match vma.backing {
            _ if present => Cost::CowFault,
            Some(_) => Cost::FileFault,
            None => Cost::AnonymousFault,
        };
        self.memory.frames.work.add(cost, 1);
        self.reserve(FRAMES_PER_FAULT)?;
        self.map_page(area.start, &vma, page, access)?;
        if access != Access::Store && vma.backing.is_some() {
            self.fault_around(area, &vma, page);
        }
        Ok(())
    }

    /// The frame that a debugger may write `address` in. A read-only page gets a private copy.
    pub(super) fn force_store(&mut self, address: VirtAddr) -> Result<PhysAddr, Fault> {
        let (area, vma) = self.space().vmas.at(address.0).ok_or(Fault::Unmapped)?;
        if vma.is_shared() && !vma.protection.allows(Access::Store) {
            return Err(Fault::Forbidden);
        }
        let (page, vma) = (address.page().0, vma.clone());
        self.reserve(FRAMES_PER_FAULT)?;
        self.map_page(area.start, &vma, page, Access::Store)?;
        let pte = self.space().table.get(&self.machine.bus.ram, page).ok_or(Fault::Unmapped)?;
        Ok(pte.address() + address.offset())
    }

    fn fault_around(&mut self, area: Range<u64>, vma: &Vma, page: u64) {
        let window = page - page % FAULT_AROUND;
        for page in pages(window.max(area.start)..area.end.min(window + FAULT_AROUND)) {
            if !self.is_resident(page)
                && (self.memory.frames.available() < FRAMES_PER_FAULT
                    || self.map_page(area.start, vma, page, Access::Load).is_err())
            {
                break;
            }
        }
    }

    pub fn is_resident(&self, page: u64) -> bool {
        self.space().table.get(&self.machine.bus.ram, page).is_some()
    }

    /// Maps one page of the area that begins at `start`. The caller has reserved the frames.
    fn map_page(&mut self, start: u64, vma: &Vma, page: u64, access: Access) -> Result<(), Fault> {
        if vma.huge && self.map_huge(page, access)? {
            return Ok(());
        }
        let table = self.space().table;
        let (ram, frames) = (&mut self.machine.bus.ram, &mut self.memory.frames);
        let old = table.get(ram, page);
        let mut frame = match (old, &vma.backing) {
            (Some(pte), _) => pte.address(),
            (None, None) => ZERO_FRAME,
            (None, Some(backing)) => {
                let offset = backing.offset + (page - start);
                let frame = self.memory.cache.page(ram, frames, &backing.object, offset)?;
                frames.share(frame)
            }
        };
        if access == Access::Store && frame == ZERO_FRAME {
            frame = frames.allocate_zeroed(ram, Use::User)?;
        } else if access == Access::Store && !vma.is_shared() && frames.is_shared(frame) {
            let copy = frames.allocate_copy(ram, frame, Use::User)?;
            frames.release(std::mem::replace(&mut frame, copy), Use::User);
        }
        let mut used = if access == Access::Store { Pte::A | Pte::D } else { Pte::A };
        if access == Access::Store
            && vma.is_shared()
            && let Some((inode, offset)) = vma.file()
        {
            self.memory.cache.mark_dirty(ram, inode, offset + (page - start));
            used |= Pte::W;
        }
        let pte = Pte(leaf(frames, vma, frame).0 | used);
        table.set(ram, frames, page, pte)?;
        let counts = |pte: Option<Pte>| i64::from(pte.is_some_and(is_resident));
        self.space_mut().resident.change(counts(Some(pte)) - counts(old));
        if old.is_some() {
            self.shoot_down(page..page + PAGE_SIZE);
        }
        Ok(())
    }

    /// Faults in what it can of `range` ahead of its use, as `MAP_POPULATE` asks.
    pub fn populate(&mut self, range: Range<u64>) {
        for (part, vma) in self.space().vmas.covering(range).unwrap_or_default() {
            let copies = vma.protection.allows(Access::Store) && !vma.is_shared();
            let access = if copies { Access::Store } else { Access::Load };
            let _ = self.populate_area(part, &vma, access);
        }
    }

    /// Faults in a part of an area for this access, and stops at the first page that fails.
    pub fn populate_area(
        &mut self,
        part: Range<u64>,
        vma: &Vma,
        access: Access,
    ) -> Result<(), Fault> {
        if !vma.protection.allows(access) {
            return Err(Fault::Forbidden);
        }
        pages(part.clone()).try_for_each(|page| {
            self.reserve(FRAMES_PER_FAULT)?;
            self.map_page(part.start, vma, page, access)
        })
    }
}
