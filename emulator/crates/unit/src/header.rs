//! The header at the start of every arena.

use isa_ext::{Arena, Geometry, HEADER_BYTES, Region, SizeClass};

const LINE_BYTES: u64 = 64;
const WORDS: usize = Geometry::MOST_OBJECTS as usize / 64;
/// The bitmap's words in the header's first line. The others follow that line.
const FIRST_WORDS: usize = 4;

/// Which of an arena's slots are live. Bits beyond its `slots` are clear.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bitmap {
    slots: usize,
    words: [u64; WORDS],
}

impl Bitmap {
    #[inline(always)]
    fn lowest_free(&self) -> Option<usize> {
        let mut index = 0;
        while *self.words.get(index)? == u64::MAX {
            index += 1;
        }
        let slot = 64 * index + self.words[index].trailing_ones() as usize;
        (slot < self.slots).then_some(slot)
    }

    /// Marks the lowest free slot live.
    #[inline(always)]
    pub fn take_lowest(&mut self) -> Option<usize> {
        let slot = self.lowest_free()?;
        self.words[slot / 64 % WORDS] |= 1 << (slot % 64);
        Some(slot)
    }

    #[inline(always)]
    pub fn is_live(&self, slot: usize) -> bool {
        self.words[slot / 64 % WORDS] >> (slot % 64) & 1 != 0
    }

    /// Frees the object at `pointer`, if a live slot of `arena` starts there.
    #[inline(always)]
    pub fn free(&mut self, arena: Arena, pointer: u64) -> Option<()> {
        let slot = arena.slot_at(pointer)?;
        (arena.object_at(slot) == pointer && self.is_live(slot))
            .then(|| self.words[slot / 64 % WORDS] &= !(1 << (slot % 64)))
    }

    /// Reads the words after the header's first line, and clears the bits that are no slots.
    #[inline(never)]
    fn complete(&mut self, rest: &[u8]) {
        let others = self.words[FIRST_WORDS..].iter_mut().zip(rest.as_chunks().0);
        others.for_each(|(word, bytes)| *word = u64::from_le_bytes(*bytes));
        self.words[(self.slots - 1) / 64] &= u64::MAX >> (self.slots.wrapping_neg() % 64);
        self.words[self.slots.div_ceil(64)..].fill(0);
    }

    fn used(&self) -> &[u64] {
        &self.words[..self.slots.div_ceil(64)]
    }

    pub fn last_live(&self) -> Option<usize> {
        let (index, word) = self.used().iter().enumerate().rfind(|(_, word)| **word != 0)?;
        Some(64 * index + word.ilog2() as usize)
    }

    pub fn count(&self) -> u32 {
        self.used().iter().map(|word| word.count_ones()).sum()
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.lowest_free().is_none()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.used().iter().all(|&word| word == 0)
    }
}

/// A header but for its bitmap.
#[derive(Clone, Copy, Debug)]
pub struct Links {
    /// The arena's own virtual address.
    address: u64,
    bypass: u64,
    /// Virtual addresses of the neighbours on the arena's list; 0 for none.
    pub prev: u64,
    pub next: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Header {
    pub links: Links,
    pub bitmap: Bitmap,
}

#[inline(always)]
fn word(bytes: &[u8], index: usize) -> u64 {
    u64::from_le_bytes(bytes.as_chunks().0[index])
}

impl Links {
    pub const PREV_OFFSET: u64 = 48;
    pub const NEXT_OFFSET: u64 = 56;

    #[inline(always)]
    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self {
            address: word(bytes, 0),
            bypass: word(bytes, 5),
            prev: word(bytes, 6),
            next: word(bytes, 7),
        }
    }

    /// The checks that a header read from memory must pass.
    #[inline(always)]
    pub fn are_plausible(&self, arena: Arena, region: Region) -> bool {
        self.address == arena.base()
            && self.bypass <= arena.class().arena_bytes() / LINE_BYTES
            && is_link(self.prev, arena, region)
            && is_link(self.next, arena, region)
    }
}

#[inline(always)]
fn is_link(link: u64, from: Arena, region: Region) -> bool {
    link == 0 || link != from.base() && arena_at(region, from.class(), link).is_some()
}

/// The arena of `class` that starts at `link`.
#[inline(always)]
pub fn arena_at(region: Region, class: SizeClass, link: u64) -> Option<Arena> {
    let arena = region.arena_of(link)?;
    (link != 0 && arena.base() == link && arena.class().index() == class.index()).then_some(arena)
}

impl Header {
    pub fn new(arena: Arena) -> Self {
        let bitmap = Bitmap { slots: arena.class().slots(), words: [0; WORDS] };
        Self { links: Links { address: arena.base(), bypass: 0, prev: 0, next: 0 }, bitmap }
    }

    /// `bytes` are as many as a header of `class` has.
    #[inline(always)]
    pub fn from_bytes(class: SizeClass, bytes: &[u8]) -> Self {
        let mut words = [0; WORDS];
        words[..FIRST_WORDS].copy_from_slice(&[
            word(bytes, 1),
            word(bytes, 2),
            word(bytes, 3),
            word(bytes, 4),
        ]);
        let mut header = Self {
            links: Links::from_bytes(bytes),
            bitmap: Bitmap { slots: class.slots(), words },
        };
        if class.slots() != 64 * FIRST_WORDS {
            header.bitmap.complete(&bytes[HEADER_BYTES as usize..]);
        }
        header
    }

    #[inline(always)]
    pub fn write_to(&self, bytes: &mut [u8]) {
        let (first, rest) = bytes.as_chunks_mut().0.split_at_mut(HEADER_BYTES as usize / 8);
        let (Links { address, bypass, prev, next }, [a, b, c, d, others @ ..]) =
            (self.links, &self.bitmap.words);
        for (bytes, word) in first.iter_mut().zip(&[address, *a, *b, *c, *d, bypass, prev, next]) {
            *bytes = word.to_le_bytes();
        }
        if !rest.is_empty() {
            rest.iter_mut().zip(others).for_each(|(bytes, word)| *bytes = word.to_le_bytes());
        }
    }
}
