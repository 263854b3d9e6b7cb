//! The second level of the software TLB, which generated code reads.
//!
//! It has a slot for nearly every page of an address space, in memory that the host backs only where
//! it is used. So a page misses once, and a probe needs no hash.

#![allow(unsafe_code)]

use std::sync::LazyLock;

use memmap2::{MmapMut, MmapOptions, UncheckedAdvice};
use rustc_hash::FxHashMap;

use super::groups::Groups;
use super::marks::{self, Mark};
use super::{Access, PAGE_SIZE};

const JUMPS: usize = 1 << 15;
const WIDE_BITS: u32 = 25;
/// The address bits that choose a slot where the host's address space is capped. The high ones tell
/// apart the lanes of an allocator, which may differ in nothing else.
const NARROW_MASK: u64 = 0x3f << 30 | 0xfff << 12;

/// Places in the mapping, in words. A jump is a guest address and then its code.
const MASK_AT: usize = 0;
const JUMPS_AT: usize = 8;
const VISAS_AT: usize = JUMPS_AT + 2 * JUMPS * EDITIONS;
const MARKS_AT: usize = (VISAS_AT + layout::VISAS * EDITIONS / 8).next_multiple_of(GROUP);
const ARRAYS_AT: usize = MARKS_AT + marks::BYTES / 8;

/// A sampled run has each piece of code in two editions, with jumps and visas for each.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Edition {
    Main,
    /// For the stretches without the timing model.
    Skim,
}

const EDITIONS: usize = 2;

impl Edition {
    fn jump(self, pc: u64) -> usize {
        self as usize * JUMPS + pc as usize / 2 % JUMPS
    }

    fn visa(self, visa: u16) -> usize {
        self as usize * layout::VISAS + usize::from(visa)
    }
}

/// The slots whose words share a page of the host.
const GROUP: usize = 512;

/// Generated code has the table's address in a register whose low bits also tell `bextr` where the index is.
const CONTROL: usize = (WIDE_BITS as usize) << 8 | 12;
const ALIGNMENT: usize = 1 << 16;

fn reserve(bytes: usize) -> std::io::Result<MmapMut> {
    MmapOptions::new().len(bytes).no_reserve_swap().map_anon()
}

/// Whether there is room for the wide tables of many harts.
static IS_WIDE: LazyLock<bool> = LazyLock::new(|| reserve(1 << 40).is_ok());

fn index_of(address: u64) -> usize {
    match *IS_WIDE {
        true => (address >> 12) as usize % (1 << WIDE_BITS),
        false => (address >> 30 << 12 & 0x3f000 | address >> 12 & 0xfff) as usize,
    }
}

/// The arrays: the page that loads may reach, the one that stores may, and host minus guest address.
const LOADS: usize = 0;
const STORES: usize = 1;
const DELTAS: usize = 2;

/// Without the gap, the way predictor of AMD's caches would take a slot's words for one another.
fn array(which: usize) -> usize {
    let bits = if *IS_WIDE { WIDE_BITS } else { NARROW_MASK.count_ones() };
    ARRAYS_AT + which * ((1 << bits) + 5 * GROUP)
}

fn tags(access: Access) -> usize {
    array(if access == Access::Store { STORES } else { LOADS })
}

/// What an empty slot holds: an address that belongs to another. Untouched memory will do for all but the first.
fn empty(index: usize) -> u64 {
    if index == 0 { 2 * PAGE_SIZE + 2 } else { 0 }
}

pub struct Direct {
    memory: MmapMut,
    /// The offset of the first word.
    start: usize,
    /// The slots that have a delta, so that a flush costs no more than the fills before it.
    used: Vec<u32>,
    /// For each host page that stores may reach, its slot, or none if it has had several.
    writable: FxHashMap<u64, Option<u32>>,
    groups: Groups,
    used_jumps: Vec<u16>,
    used_visas: Vec<u32>,
}

fn table_bytes() -> usize {
    8 * array(DELTAS + 1) + ALIGNMENT
}

/// Fails if a cap on the host's address space leaves no room for the first tables of so many harts.
pub fn check_room_for_tlbs(harts: usize) -> std::io::Result<()> {
    if *IS_WIDE { Ok(()) } else { reserve((harts + 1) * table_bytes()).map(drop) }
}

impl Direct {
    pub fn new() -> Self {
        let bytes = table_bytes();
        let memory = reserve(bytes).unwrap_or_else(|_| {
            std::alloc::handle_alloc_error(
                std::alloc::Layout::array::<u8>(bytes).expect("it is small"),
            )
        });
        // A huge page for each cluster of slots would take more than the guest's own pages.
        let _ = memory.advise(memmap2::Advice::NoHugePage);
        let start = memory.as_ptr().align_offset(ALIGNMENT);
        let (used, writable, groups, used_jumps, used_visas) = Default::default();
        let mut table = Self { memory, start, used, writable, groups, used_jumps, used_visas };
        table.set(MASK_AT, NARROW_MASK);
        for edition in [Edition::Main, Edition::Skim] {
            table.set(JUMPS_AT + 2 * edition.jump(0), empty(0));
        }
        table.clear(0);
        table
    }

    #[inline]
    fn get(&self, word: usize) -> u64 {
        u64::from_ne_bytes(self.memory[self.start..].as_chunks().0[word])
    }

    #[inline]
    fn set(&mut self, word: usize, value: u64) {
        self.memory[self.start..].as_chunks_mut().0[word] = value.to_ne_bytes();
    }

    fn clear(&mut self, index: usize) {
        self.set(array(LOADS) + index, empty(index));
        self.set(array(STORES) + index, empty(index));
    }

    /// Host minus guest address, if the page has an entry.
    #[inline]
    pub fn delta(&self, access: Access, page: u64) -> Option<u64> {
        let index = index_of(page);
        (self.get(tags(access) + index) == page).then(|| self.get(array(DELTAS) + index))
    }

    /// An entry for stores serves loads too. Returns the page whose entry had to go.
    pub fn insert(&mut self, access: Access, page: u64, delta: u64) -> Option<u64> {
        let index = index_of(page);
        if self.groups.note_fill((index / GROUP) as u16) {
            self.shrink();
        }
        // Writing first spares the host a second fault on a fresh page of the table.
        let [old_page, old_delta] = [(LOADS, page), (DELTAS, delta)].map(|(which, new)| {
            let word = &mut self.memory[self.start..].as_chunks_mut().0[array(which) + index];
            u64::from_ne_bytes(std::mem::replace(word, new.to_ne_bytes()))
        });
        if old_delta == 0 {
            self.used.push(index as u32);
        }
        let displaces = old_page != empty(index) && (old_page, old_delta) != (page, delta);
        if access == Access::Store {
            self.set(array(STORES) + index, page);
            let slot = self.writable.entry(page.wrapping_add(delta)).or_insert(Some(index as u32));
            *slot = slot.filter(|&slot| slot == index as u32);
        } else if displaces {
            self.set(array(STORES) + index, empty(index));
        }
        displaces.then_some(old_page)
    }

    #[cold]
    fn shrink(&mut self) {
        let (mut groups, first) =
            (std::mem::take(&mut self.groups), |group| GROUP * usize::from(group));
        // Zeros do not make the very first slot empty.
        let is_empty = |group| {
            group != 0 && (0..GROUP).all(|slot| self.get(array(LOADS) + first(group) + slot) == 0)
        };
        let dropped = groups.shrink(is_empty);
        for &group in &dropped {
            for which in [LOADS, STORES, DELTAS] {
                self.discard(self.start + 8 * (array(which) + first(group)));
            }
        }
        if !dropped.is_empty() {
            self.used.retain(|&index| !dropped.contains(&((index as usize / GROUP) as u16)));
        }
        self.groups = groups;
    }

    fn discard(&mut self, offset: usize) {
        // A host with larger pages would clear other groups too.
        if cfg!(target_arch = "x86_64") {
            // SAFETY: this only zeroes a page of a mapping that is borrowed exclusively.
            let _ = unsafe {
                self.memory.unchecked_advise_range(UncheckedAdvice::DontNeed, offset, 8 * GROUP)
            };
        } else {
            self.memory[offset..][..8 * GROUP].fill(0);
        }
    }

    pub fn remove(&mut self, page: u64) {
        if self.delta(Access::Load, page).is_some() {
            self.clear(index_of(page));
        }
    }

    /// Drops the entries by which stores reach a page of the host.
    pub fn guard(&mut self, host: u64) {
        let Some(slot) = self.writable.remove(&host) else { return };
        for index in slot.map_or_else(|| self.used.clone(), |slot| vec![slot]) {
            let (index, tag) = (index as usize, array(STORES) + index as usize);
            if self.get(tag).wrapping_add(self.get(array(DELTAS) + index)) == host {
                self.set(tag, empty(index));
            }
        }
    }

    pub fn flush(&mut self) {
        while let Some(index) = self.used.pop() {
            self.clear(index as usize);
            self.set(array(DELTAS) + index as usize, 0);
        }
        self.writable.clear();
        self.forget_jumps();
    }

    #[inline]
    pub fn fill_jump(&mut self, edition: Edition, pc: u64, code: usize, visa: u16) {
        let (index, visa) = (edition.jump(pc), edition.visa(visa) as u32);
        if self.get(JUMPS_AT + 2 * index) == empty(index % JUMPS) {
            self.used_jumps.push(index as u16);
        }
        self.set(JUMPS_AT + 2 * index, pc);
        self.set(JUMPS_AT + 2 * index + 1, code as u64);
        if std::mem::replace(self.visa(visa), 1) == 0 {
            self.used_visas.push(visa);
        }
    }

    #[inline]
    fn visa(&mut self, visa: u32) -> &mut u8 {
        &mut self.memory[self.start + 8 * VISAS_AT + visa as usize]
    }

    #[inline]
    pub fn jump(&self, edition: Edition, pc: u64) -> Option<usize> {
        let at = JUMPS_AT + 2 * edition.jump(pc);
        (self.get(at) == pc).then(|| self.get(at + 1) as usize)
    }

    pub fn has_jumps(&self) -> bool {
        !self.used_jumps.is_empty()
    }

    pub fn forget_jumps(&mut self) {
        while let Some(index) = self.used_jumps.pop() {
            self.set(JUMPS_AT + 2 * usize::from(index), empty(usize::from(index) % JUMPS));
        }
        while let Some(visa) = self.used_visas.pop() {
            *self.visa(visa) = 0;
        }
    }

    #[inline(always)]
    pub fn mark(&mut self, mark: Mark) {
        self.marks()[mark.offset()..][..4].copy_from_slice(&mark.line.to_le_bytes());
    }

    #[inline(always)]
    pub fn marks(&mut self) -> &mut [u8] {
        &mut self.memory[self.start + 8 * MARKS_AT..][..marks::BYTES]
    }

    pub fn address(&mut self) -> usize {
        self.memory.as_mut_ptr().expose_provenance() + self.start + CONTROL
    }
}

/// Where generated code finds things, as offsets on [`Direct::address`].
pub mod layout {
    use super::{
        Access, CONTROL, DELTAS, Edition, IS_WIDE, JUMPS_AT, MARKS_AT, MASK_AT, VISAS_AT, array,
    };

    const fn offset(word: usize) -> i32 {
        8 * word as i32 - CONTROL as i32
    }

    pub const MARKS: i32 = offset(MARKS_AT);
    /// Gives twice the index of an address's jump.
    pub const JUMP_MASK: i32 = 2 * (super::JUMPS as i32 - 1);
    pub const VISAS: usize = 1 << 16;

    pub fn jumps(edition: Edition) -> i32 {
        offset(JUMPS_AT + 2 * edition.jump(0))
    }

    /// The byte that tells whether a visa holds.
    pub fn visa(edition: Edition, visa: u16) -> i32 {
        offset(VISAS_AT) + edition.visa(visa) as i32
    }

    /// The mask with which `pext` gives an address's index, unless `bextr` does so.
    pub fn index_mask() -> Option<i32> {
        (!*IS_WIDE).then_some(offset(MASK_AT))
    }

    pub fn index(address: u64) -> i32 {
        super::index_of(address) as i32
    }

    pub fn tags(access: Access) -> i32 {
        offset(super::tags(access))
    }

    pub fn deltas() -> i32 {
        offset(array(DELTAS))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The safety of generated code rests on this: it takes any address within a page above a tag.
    #[test]
    fn an_empty_slot_matches_none_of_its_addresses() {
        for index in [0, 1, 2, 3] {
            assert!((0..PAGE_SIZE).all(|offset| index_of(empty(index) + offset) != index));
        }
        assert_eq!([Edition::Main, Edition::Skim].map(|own| Direct::new().jump(own, 0)), [None; 2]);
    }

    #[test]
    fn only_groups_with_entries_are_kept_for_long() {
        let (mut table, step) = (Direct::new(), GROUP as u64 * PAGE_SIZE);
        for group in 0..1000 {
            table.insert(Access::Store, group * step, 7);
            if group % 100 != 0 {
                table.remove(group * step);
            }
        }
        assert!(table.used.len() < 20);
        let kept = (0..1000).filter(|group| table.delta(Access::Store, group * step) == Some(7));
        assert!(kept.eq((0..1000).step_by(100)));
    }

    #[test]
    fn a_guard_finds_every_alias_of_a_page() {
        let (mut table, host) = (Direct::new(), 0x7000_0000u64);
        for page in [0, 0x5000, 0x9000] {
            table.insert(Access::Store, page, host - page);
        }
        table.insert(Access::Store, 0x6000, host);
        table.guard(host);
        let has =
            |access| [0, 0x5000, 0x9000, 0x6000].map(|page| table.delta(access, page).is_some());
        assert_eq!(
            (has(Access::Load), has(Access::Store)),
            ([true; 4], [false, false, false, true])
        );
    }
}
