//! The numbers that decide where objects lie.

use crate::{CLASSES, HEADER_BYTES, MAX_OBJECT_BYTES, OBJECTS_PER_ARENA, PAGE_BYTES};

/// The objects in an arena, the step between size classes, and the largest object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Geometry {
    objects: u16,
    header: u16,
    classes: u16,
    granule_shift: u8,
}

impl Geometry {
    /// That of the paper, which the constants of this crate describe.
    pub const PAPER: Self = Self::new(OBJECTS_PER_ARENA, 8, MAX_OBJECT_BYTES).unwrap();
    /// The most objects that any geometry has in an arena.
    pub const MOST_OBJECTS: u64 = 1024;
    /// The largest object that any geometry has.
    pub const LARGEST_SIZE: u64 = 4096;

    /// The geometry, if an arena has 32 to 1,024 objects, the granule is a power of two from 8 up, and
    /// `max_size` is a multiple of it up to 4,096.
    pub const fn new(arena_objects: u64, granule: u64, max_size: u64) -> Option<Self> {
        if arena_objects < 32
            || arena_objects > Self::MOST_OBJECTS
            || granule < 8
            || !granule.is_power_of_two()
            || max_size < granule
            || max_size > Self::LARGEST_SIZE
            || max_size & (granule - 1) != 0
        {
            return None;
        }
        let granule_shift = granule.trailing_zeros() as u8;
        Some(Self {
            objects: arena_objects as u16,
            header: (HEADER_BYTES * (arena_objects + 256).div_ceil(512)) as u16,
            classes: (max_size >> granule_shift) as u16,
            granule_shift,
        })
    }

    /// The geometry that a value of `mgeom` describes.
    pub const fn from_word(word: u64) -> Option<Self> {
        Self::new(word & 0xffff, word >> 16 & 0xffff, word >> 32)
    }

    /// Its value in `mgeom`.
    pub const fn word(self) -> u64 {
        self.arena_objects() | self.granule() << 16 | self.max_size() << 32
    }

    /// Number of slots in an arena.
    #[inline]
    pub const fn arena_objects(self) -> u64 {
        self.objects as u64
    }

    /// The step between size classes, in bytes.
    #[inline]
    pub const fn granule(self) -> u64 {
        1 << self.granule_shift
    }

    /// The largest size that `obj.alloc` serves.
    #[inline]
    pub const fn max_size(self) -> u64 {
        (self.classes as u64) << self.granule_shift
    }

    /// Number of size classes.
    #[inline]
    pub const fn classes(self) -> usize {
        self.classes as usize
    }

    /// Number of lanes in the region. Those beyond the last class stay empty.
    #[inline]
    pub const fn lanes(self) -> usize {
        if self.classes() < CLASSES { CLASSES } else { self.classes().next_power_of_two() }
    }

    /// The offsets in the context page of the words that link to further pages, one for each 128 classes
    /// after the first 64.
    pub const fn context_links(self) -> core::ops::Range<u64> {
        2056..2056 + 8 * self.classes().saturating_sub(CLASSES).div_ceil(128) as u64
    }

    /// The class of this number, if there is one.
    #[inline]
    pub const fn class(self, index: u64) -> Option<SizeClass> {
        if index >= self.classes as u64 {
            return None;
        }
        let bytes = ((index + 1) << self.granule_shift) as u16;
        Some(SizeClass { index: index as u16, bytes, objects: self.objects, header: self.header })
    }

    /// The class that serves `bytes`, if any. Size 0 counts as 1.
    #[inline]
    pub const fn class_for(self, bytes: u64) -> Option<SizeClass> {
        self.class(bytes.saturating_sub(1) >> self.granule_shift)
    }

    /// Every class, smallest first.
    pub fn all_classes(self) -> impl Iterator<Item = SizeClass> {
        (0..).map_while(move |index| self.class(index))
    }
}

/// One of the object sizes: class c holds objects of c + 1 granules.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SizeClass {
    index: u16,
    bytes: u16,
    objects: u16,
    header: u16,
}

impl SizeClass {
    /// The class that serves `bytes` in the paper's geometry, if any.
    #[inline]
    pub const fn for_size(bytes: u64) -> Option<Self> {
        Geometry::PAPER.class_for(bytes)
    }

    /// Every class of that geometry, smallest first.
    pub fn all() -> impl Iterator<Item = Self> {
        Geometry::PAPER.all_classes()
    }

    /// The class's number, from 0.
    #[inline]
    pub const fn index(self) -> usize {
        self.index as usize
    }

    /// Size of one object.
    #[inline]
    pub const fn object_bytes(self) -> u64 {
        self.bytes as u64
    }

    /// Number of slots in one arena.
    #[inline]
    pub const fn slots(self) -> usize {
        self.objects as usize
    }

    /// Size of an arena's header. Its first line has bits for 256 slots, and each further one for 512.
    #[inline]
    pub const fn header_bytes(self) -> u64 {
        self.header as u64
    }

    /// Size of one arena: its header and objects, in whole pages.
    #[inline]
    pub const fn arena_bytes(self) -> u64 {
        (self.header_bytes() + self.objects as u64 * self.object_bytes())
            .next_multiple_of(PAGE_BYTES)
    }
}
