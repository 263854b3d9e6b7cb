//! Looks at the unit's state without changing it.

use std::fmt;
use std::ops::Range;

use isa_ext::{Arena, SizeClass};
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
        slot: u8,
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
        SizeClass::all()
            .filter_map(|class| Some(self.harts[hart].hot.current(class)?.arena))
            .collect()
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
        let home = match holder_of(&self.harts, space, arena) {
            Some(holder) => Home::Hot(holder),
            None if !header.is_plausible(arena, space.region) => Home::Corrupt,
            None if header.bitmap.is_full() => Home::Full,
            None => Home::Available,
        };
        Some((header.bitmap.count(), home))
    }

    /// The current header of an arena of the hart's address space, if the arena is live.
    fn header(&self, ram: &Ram, hart: usize, arena: Arena) -> Option<Header> {
        let space = self.harts[hart].space?;
        if let Some(holder) = holder_of(&self.harts, space, arena) {
            return self.harts[holder].hot.current(arena.class()).map(|cached| cached.header);
        }
        let (_, frame) = sv39::lookup(ram, space.root, VirtAddr(arena.base()))?;
        ram.bytes(frame, Header::BYTES).map(Header::from_bytes)
    }

    /// Whether `addresses`, which lie in a live arena, hold no part of a live object.
    pub fn is_vacant(&self, ram: &Ram, hart: usize, arena: Arena, addresses: Range<u64>) -> bool {
        let mut slots = addresses.step_by(8).filter_map(|address| arena.slot_of(address));
        self.header(ram, hart, arena)
            .is_some_and(|header| !slots.any(|slot| header.bitmap.is_live(slot)))
    }

    pub fn place_of(&self, ram: &Ram, hart: usize, address: u64) -> Place {
        let Some(region) = self.region(hart).filter(|region| region.contains(address)) else {
            return Place::OutsideRegion;
        };
        let Some(arena) = region.arena_of(address) else { return Place::NoArena };
        match (self.header(ram, hart, arena), arena.slot_of(address)) {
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
            Some(arena.object(arena.slot_of(pointer)?) == pointer)
        });
        match (self.place_of(ram, hart, pointer), starts_slot) {
            (Place::OutsideRegion, _) => "not an address in the Memento region",
            (Place::NoArena, Some(true)) => "double free or wild pointer: no arena is live there",
            (Place::Slot { live: false, .. }, Some(true)) => "double free",
            _ => "not the start of an object",
        }
    }
}
