//! Looks at the unit's state without changing it.

use std::fmt;
use std::ops::Range;

use isa_ext::Arena;
use machine::memory::{Ram, VirtAddr, sv39};

use super::Unit;
use super::header::Header;
use super::object_allocator::holder_of;

/// What an address is to the unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    OutsideRegion,
    /// In the region, but in no live arena.
    NoArena,
    /// In the header of a live arena, or in the padding after its last slot.
    NoSlot(Arena),
    Slot {
        arena: Arena,
        slot: usize,
        live: bool,
    },
}

/// Where a live arena's header is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Home {
    /// In the HOT of this hart.
    Hot(usize),
    Available,
    Full,
    /// In memory, and failing its checks.
    Corrupt,
}

impl Unit {
    /// The arenas in the hart's HOT.
    pub fn current_arenas(&self, hart: usize) -> Vec<Arena> {
        let hot = self.hot(hart);
        let mut arenas =
            Vec::from_iter(hot.indices().filter_map(|entry| Some(hot.get(entry)?.arena)));
        arenas.sort();
        arenas
    }

    /// The live arenas of the hart's address space. The page table decides, since lists can be
    /// corrupt.
    pub fn live_arenas(&self, ram: &Ram, hart: usize) -> Vec<Arena> {
        let Some(space) = self.harts[hart].space else { return Vec::new() };
        let mut arenas = Vec::new();
        sv39::for_each_page(ram, space.root, &mut |page| {
            arenas.extend(space.region.arena_of(page.0).filter(|arena| arena.base() == page.0));
        });
        arenas.sort();
        arenas
    }

    /// How many objects of a live arena are live, and where its header is.
    pub fn survey(&self, ram: &Ram, hart: usize, arena: Arena) -> Option<(u32, Home)> {
        let (space, header) = (self.harts[hart].space?, self.header(ram, hart, arena)?);
        let home = match holder_of(&self.harts, &space, arena) {
            Some((holder, _)) => Home::Hot(holder),
            None if !header.links.are_plausible(arena, space.region) => Home::Corrupt,
            None if header.bitmap.is_full() => Home::Full,
            None => Home::Available,
        };
        Some((header.bitmap.count(), home))
    }

    /// The current header of an arena of the hart's address space, if the arena is live.
    fn header(&self, ram: &Ram, hart: usize, arena: Arena) -> Option<Header> {
        let space = self.harts[hart].space?;
        if let Some((holder, entry)) = holder_of(&self.harts, &space, arena) {
            return self.hot(holder).get(entry).map(|cached| cached.header);
        }
        let (_, frame) = sv39::lookup(ram, space.root, VirtAddr(arena.base()))?;
        let class = arena.class();
        ram.bytes(frame, class.header_bytes() as usize)
            .map(|bytes| Header::from_bytes(class, bytes))
    }

    /// Whether `addresses`, which lie in a live arena, hold no part of a live object.
    pub fn is_vacant(&self, ram: &Ram, hart: usize, arena: Arena, addresses: Range<u64>) -> bool {
        let mut slots = addresses.step_by(8).filter_map(|address| arena.slot_at(address));
        self.header(ram, hart, arena)
            .is_some_and(|header| !slots.any(|slot| header.bitmap.is_live(slot)))
    }

    pub fn place_of(&self, ram: &Ram, hart: usize, address: u64) -> Place {
        let Some(region) = self.region(hart).filter(|region| region.contains(address)) else {
            return Place::OutsideRegion;
        };
        let Some(arena) = region.arena_of(address) else { return Place::NoArena };
        match (self.header(ram, hart, arena), arena.slot_at(address)) {
            (None, _) => Place::NoArena,
            (Some(_), None) => Place::NoSlot(arena),
            (Some(header), Some(slot)) => {
                Place::Slot { arena, slot, live: header.bitmap.is_live(slot) }
            }
        }
    }

    /// Why `obj.free` refused `pointer`.
    pub fn explain_free(&self, ram: &Ram, hart: usize, pointer: u64) -> impl fmt::Display + use<> {
        let starts_slot = self.region(hart).and_then(|region| {
            let arena = region.arena_of(pointer)?;
            Some(arena.object_at(arena.slot_at(pointer)?) == pointer)
        });
        match (self.place_of(ram, hart, pointer), starts_slot) {
            (Place::OutsideRegion, _) => "not an address in the Memento region",
            (Place::NoArena, Some(true)) => "double free or wild pointer: no arena is live there",
            (Place::Slot { live: false, .. }, Some(true)) => "double free",
            _ => "not the start of an object",
        }
    }
}
