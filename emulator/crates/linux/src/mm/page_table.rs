//! An Sv39 page table in guest memory. Each leaf holds one reference to its frame.

use std::ops::Range;

use machine::memory::sv39::{self, Pte, ROOT_LEVEL};

use super::huge::{HUGE_FRAMES, HUGE_PAGE, is_huge, part_of};
use super::resident::is_resident;
use super::{Fault, Frames, IN_RAM, USER, Use};
use crate::{Access, Cost, PAGE_SIZE, PhysAddr, Ram, VirtAddr};

/// An unused entry. Any other entry owns a frame, even with V clear, as under `PROT_NONE`.
pub const EMPTY: Pte = Pte(0);

#[derive(Clone, Copy)]
pub struct PageTable {
    pub root: PhysAddr,
}

fn read(ram: &Ram, slot: PhysAddr) -> Pte {
    Pte(ram.read_u64(slot).expect(IN_RAM))
}

fn write(ram: &mut Ram, slot: PhysAddr, pte: Pte) {
    ram.write_u64(slot, pte.0).expect(IN_RAM);
}

fn write_leaf(ram: &mut Ram, frames: &mut Frames, slot: PhysAddr, leaf: Pte) {
    let old = read(ram, slot);
    if old != leaf {
        frames.work.add_for(Cost::MapPage, if leaf == EMPTY { old } else { leaf }.address());
        frames.work.touch(Cost::MapPage, Access::Store, slot, 8);
        write(ram, slot, leaf);
    }
}

fn is_table(pte: Pte) -> bool {
    pte.is_valid() && !pte.is_leaf()
}

const HAS_SPARE: &str = "each huge leaf has a spare table";

/// Replaces the huge leaf in `slot` by a table that maps the same.
fn split(ram: &mut Ram, frames: &mut Frames, slot: PhysAddr) {
    let (leaf, table) = (read(ram, slot), frames.spare_tables.pop().expect(HAS_SPARE));
    (0..HUGE_FRAMES).for_each(|n| write(ram, table + 8 * n, part_of(leaf, n * PAGE_SIZE)));
    frames.work.add(Cost::MapPage, HUGE_FRAMES);
    frames.work.touch(Cost::MapPage, Access::Store, table, PAGE_SIZE);
    write(ram, slot, Pte::new(table, Pte::V));
}

impl PageTable {
    /// The entry for `address` at `level`, or whatever stands above it in place of a table.
    pub fn entry(self, ram: &Ram, address: u64, level: u32) -> Pte {
        let mut pte = Pte::new(self.root, Pte::V);
        for level in (level..=ROOT_LEVEL).rev() {
            if is_table(pte) {
                pte = read(ram, sv39::slot(pte.address(), VirtAddr(address), level));
            }
        }
        pte
    }

    /// The leaf of the 4 KiB page at `address`. In a huge page, it is what a split would make.
    pub fn get(self, ram: &Ram, address: u64) -> Option<Pte> {
        let pte = self.entry(ram, address, 0);
        (pte != EMPTY).then(|| if is_huge(pte) { part_of(pte, address % HUGE_PAGE) } else { pte })
    }

    /// Clears the accessed bit of the leaf for `address`, at no cost to the guest.
    pub fn forget_access(self, ram: &mut Ram, address: u64) {
        let found = sv39::find_leaf(self.root, VirtAddr(address), |slot| Ok(read(ram, slot).0));
        if let Ok(Some(leaf)) = found {
            write(ram, leaf.slot, Pte(leaf.pte.0 & !Pte::A));
        }
    }

    /// Enters a leaf, with any tables that it needs. A huge one must not take the place of a table.
    pub fn set(
        self,
        ram: &mut Ram,
        frames: &mut Frames,
        address: u64,
        leaf: Pte,
    ) -> Result<(), Fault> {
        let last = u32::from(is_huge(leaf));
        let mut table = self.root;
        for level in (last + 1..=ROOT_LEVEL).rev() {
            let slot = sv39::slot(table, VirtAddr(address), level);
            if read(ram, slot) == EMPTY {
                let next = frames.allocate_zeroed(ram, Use::Kernel)?;
                write(ram, slot, Pte::new(next, Pte::V));
            } else if is_huge(read(ram, slot)) {
                split(ram, frames, slot);
            }
            table = read(ram, slot).address();
        }
        let slot = sv39::slot(table, VirtAddr(address), last);
        if is_huge(leaf) && read(ram, slot) == EMPTY {
            let spare = frames.allocate(Use::Kernel)?;
            frames.spare_tables.push(spare);
        }
        write_leaf(ram, frames, slot, leaf);
        Ok(())
    }

    /// Replaces each leaf in `range` by what `change` makes of it and of its address, and frees
    /// the tables that this empties. A huge page that lies only partly in `range` is split. The time taken follows the tables present, not the range.
    pub fn update(
        self,
        ram: &mut Ram,
        frames: &mut Frames,
        range: Range<u64>,
        mut change: impl FnMut(&mut Frames, u64, Pte) -> Pte,
    ) {
        update_level(ram, frames, self.root, ROOT_LEVEL, range, &mut change);
    }

    /// The leaves in `range`, with their addresses.
    pub fn leaves(self, ram: &mut Ram, frames: &mut Frames, range: Range<u64>) -> Vec<(u64, Pte)> {
        let mut leaves = Vec::new();
        self.update(ram, frames, range, |_, address, leaf| {
            leaves.push((address, leaf));
            leaf
        });
        leaves
    }

    /// Removes the leaves in `range`, releases their frames, and tells how many were resident.
    pub fn clear(self, ram: &mut Ram, frames: &mut Frames, range: Range<u64>) -> i64 {
        let mut resident = 0;
        self.update(ram, frames, range, |frames, _, leaf| {
            if is_huge(leaf) {
                resident += HUGE_FRAMES as i64;
                frames.release_huge(leaf.address());
                let spare = frames.spare_tables.pop().expect(HAS_SPARE);
                frames.release(spare, Use::Kernel);
            } else {
                resident += i64::from(is_resident(leaf));
                frames.release(leaf.address(), Use::User);
            }
            EMPTY
        });
        resident
    }

    /// Notes the work of reading every entry, as a kernel must of a table that hardware has filled.
    pub fn scan(self, ram: &Ram, frames: &mut Frames) {
        scan_level(ram, frames, self.root, ROOT_LEVEL);
    }

    pub fn destroy(self, ram: &mut Ram, frames: &mut Frames) {
        self.clear(ram, frames, 0..USER.end);
        frames.release(self.root, Use::Kernel);
    }
}

fn scan_level(ram: &Ram, frames: &mut Frames, table: PhysAddr, level: u32) {
    frames.work.add(Cost::ScanTable, 1);
    frames.work.touch(Cost::ScanTable, Access::Load, table, PAGE_SIZE);
    let entries = (0..PAGE_SIZE).step_by(8).map(|offset| read(ram, table + offset));
    for entry in entries.filter(|&entry| level > 0 && is_table(entry)) {
        scan_level(ram, frames, entry.address(), level - 1);
    }
}

fn update_level(
    ram: &mut Ram,
    frames: &mut Frames,
    table: PhysAddr,
    level: u32,
    range: Range<u64>,
    change: &mut impl FnMut(&mut Frames, u64, Pte) -> Pte,
) {
    let mut address = range.start;
    while address < range.end {
        let end = (address + 1).next_multiple_of(sv39::page_bytes(level)).min(range.end);
        let slot = sv39::slot(table, VirtAddr(address), level);
        if is_huge(read(ram, slot)) && end - address < HUGE_PAGE {
            split(ram, frames, slot);
        }
        let pte = read(ram, slot);
        if is_table(pte) {
            let next = pte.address();
            update_level(ram, frames, next, level - 1, address..end, change);
            if ram.bytes(next, PAGE_SIZE as usize).expect(IN_RAM) == [0; PAGE_SIZE as usize] {
                frames.release(next, Use::Kernel);
                write(ram, slot, EMPTY);
            }
        } else if pte != EMPTY {
            let leaf = change(frames, address, pte);
            write_leaf(ram, frames, slot, leaf);
        }
        address = end;
    }
}
