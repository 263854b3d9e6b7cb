//! Where size classes, lanes, arenas and objects lie in the region.

use crate::{Geometry, SizeClass};

/// Number of size classes in the paper's [`Geometry`], and the least number of lanes in any.
pub const CLASSES: usize = 64;
/// The largest size that `obj.alloc` serves in that geometry.
pub const MAX_OBJECT_BYTES: u64 = 512;
/// Number of slots in one of its arenas.
pub const OBJECTS_PER_ARENA: u64 = 256;
/// Size of the header at the start of one. In any geometry, it is the largest alignment of an object.
pub const HEADER_BYTES: u64 = 64;
/// Size of the pages that back arenas.
pub const PAGE_BYTES: u64 = 4096;
/// The smallest region that turns the unit on.
pub const MIN_REGION_BYTES: u64 = 16 << 20;

/// The virtual addresses from `mrs` to `mre`, divided into one lane for each class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Region {
    start: u64,
    lane_shift: u8,
    geometry: Geometry,
}

impl Region {
    /// The region in the paper's geometry, if its size is a power of two of at least 16 MiB and `start`
    /// is aligned to a 64th of that.
    pub const fn new(start: u64, end: u64) -> Option<Self> {
        Self::with_geometry(start, end, Geometry::PAPER)
    }

    /// The same in any geometry.
    pub const fn with_geometry(start: u64, end: u64, geometry: Geometry) -> Option<Self> {
        let size = end.saturating_sub(start);
        let lane = size / CLASSES as u64;
        if size < MIN_REGION_BYTES || !size.is_power_of_two() || start & (lane - 1) != 0 {
            return None;
        }
        let lane_shift = (size.trailing_zeros() - geometry.lanes().trailing_zeros()) as u8;
        Some(Self { start, lane_shift, geometry })
    }

    /// Its geometry.
    #[inline]
    pub const fn geometry(self) -> Geometry {
        self.geometry
    }

    /// The first address of the region.
    #[inline]
    pub const fn start(self) -> u64 {
        self.start
    }

    /// The first address past the region.
    #[inline]
    pub const fn end(self) -> u64 {
        self.start + self.lane_bytes() * self.geometry.lanes() as u64
    }

    /// Size of one lane.
    #[inline]
    pub const fn lane_bytes(self) -> u64 {
        1 << self.lane_shift
    }

    /// Whether `address` lies in the region.
    #[inline]
    pub const fn contains(self, address: u64) -> bool {
        address >= self.start && address < self.end()
    }

    /// The class whose lane holds `address`.
    #[inline]
    pub const fn class_of(self, address: u64) -> Option<SizeClass> {
        self.geometry.class(address.wrapping_sub(self.start) >> self.lane_shift)
    }

    /// How many arenas fit in the lane of `class`.
    pub const fn arenas_in_lane(self, class: SizeClass) -> u64 {
        self.lane_bytes() / class.arena_bytes()
    }

    /// Arena number `index` of the lane of `class`, if the lane is that long.
    pub const fn arena(self, class: SizeClass, index: u64) -> Option<Arena> {
        if index >= self.arenas_in_lane(class) {
            return None;
        }
        let lane = self.start + class.index() as u64 * self.lane_bytes();
        Some(Arena { base: lane + index * class.arena_bytes(), class })
    }

    /// The place for an arena that covers `address`, whether or not one lives there.
    #[inline(always)]
    pub const fn arena_of(self, address: u64) -> Option<Arena> {
        let Some(class) = self.class_of(address) else { return None };
        let offset = address & (self.lane_bytes() - 1);
        let inside = offset % class.arena_bytes();
        let fits = offset - inside + class.arena_bytes() <= self.lane_bytes();
        if fits { Some(Arena { base: address - inside, class }) } else { None }
    }
}

/// The addresses of one arena: a header, then objects of one class.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Arena {
    base: u64,
    class: SizeClass,
}

impl Arena {
    /// Address of the header.
    #[inline]
    pub const fn base(self) -> u64 {
        self.base
    }

    /// The first address past the arena's last page.
    #[inline]
    pub const fn end(self) -> u64 {
        self.base + self.class.arena_bytes()
    }

    /// The class of its objects.
    #[inline]
    pub const fn class(self) -> SizeClass {
        self.class
    }

    /// Address of the object in one of the first 256 slots.
    #[inline]
    pub const fn object(self, slot: u8) -> u64 {
        self.object_at(slot as usize)
    }

    /// Address of the object in any slot.
    #[inline]
    pub const fn object_at(self, slot: usize) -> u64 {
        self.base + self.class.header_bytes() + slot as u64 * self.class.object_bytes()
    }

    /// [`Self::slot_at`], if that is one of the first 256.
    #[inline]
    pub const fn slot_of(self, address: u64) -> Option<u8> {
        match self.slot_at(address) {
            Some(slot @ ..256) => Some(slot as u8),
            _ => None,
        }
    }

    /// The slot that covers `address`; none for the header, the padding or another arena.
    #[inline(always)]
    pub const fn slot_at(self, address: u64) -> Option<usize> {
        let offset = address.wrapping_sub(self.object_at(0));
        let size = self.class.object_bytes();
        // A 32-bit division is cheaper, and this is on the path of every free.
        if offset < self.class.slots() as u64 * size {
            Some((offset as u32 / size as u32) as usize)
        } else {
            None
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: u64 = 0x10_0000_0000;

    #[test]
    fn sizes_round_up_to_eight() {
        let bytes = |size| SizeClass::for_size(size).map(SizeClass::object_bytes);
        assert_eq!([0, 1, 8, 9, 505, 512].map(bytes), [8, 8, 8, 16, 512, 512].map(Some));
        assert_eq!([513, u64::MAX].map(bytes), [None, None]);
    }

    #[test]
    fn arenas_are_whole_pages() {
        let pages = |size| SizeClass::for_size(size).unwrap().arena_bytes() / PAGE_BYTES;
        assert_eq!([8, 16, 24, 32, 512].map(pages), [1, 2, 2, 3, 33]);
    }

    #[test]
    fn a_region_is_a_large_aligned_power_of_two() {
        assert!(Region::new(256 << 10, (256 << 10) + (16 << 20)).is_some());
        assert!(Region::new(4096, 4096 + (16 << 20)).is_none());
        assert!(Region::new(START, START + (8 << 20)).is_none());
        assert!(Region::new(START, START + (24 << 20)).is_none());
        assert!(Region::new(START, 0).is_none());
    }

    #[test]
    fn every_object_leads_back_to_its_arena_and_slot() {
        let region = Region::new(START, START + MIN_REGION_BYTES).unwrap();
        for class in SizeClass::all() {
            let arena = region.arena(class, region.arenas_in_lane(class) - 1).unwrap();
            for slot in 0..=255 {
                let last_byte = arena.object(slot) + class.object_bytes() - 1;
                assert_eq!(region.arena_of(last_byte), Some(arena));
                assert_eq!(arena.slot_of(last_byte), Some(slot));
            }
            assert_eq!(arena.slot_of(arena.base() + 63), None);
            assert_eq!(arena.slot_of(arena.object(255) + class.object_bytes()), None);
        }
    }

    #[test]
    fn the_tail_of_a_lane_holds_no_arena() {
        let region = Region::new(START, START + MIN_REGION_BYTES).unwrap();
        assert_eq!(region.arena_of(region.end() - 1), None);
        assert_eq!(region.class_of(region.end()), None);
        assert_eq!(region.class_of(START - 1), None);
    }
}
