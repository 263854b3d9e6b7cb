//! The 64-byte header at the start of every arena.

use isa_ext::{Arena, HEADER_BYTES, Region};

const LINE_BYTES: u64 = 64;

/// Which of an arena's 256 slots are live.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Bitmap([u64; 4]);

impl Bitmap {
    /// Marks the lowest free slot live.
    #[inline(always)]
    pub fn take_lowest(&mut self) -> Option<u8> {
        let (index, word) = self.0.iter_mut().enumerate().find(|(_, word)| **word != u64::MAX)?;
        let bit = word.trailing_ones();
        *word |= 1 << bit;
        Some(index as u8 * 64 + bit as u8)
    }

    #[inline(always)]
    pub fn is_live(&self, slot: u8) -> bool {
        self.0[usize::from(slot / 64)] >> (slot % 64) & 1 != 0
    }

    /// Frees the object at `pointer`, if a live slot of `arena` starts there.
    #[inline(always)]
    pub fn free(&mut self, arena: Arena, pointer: u64) -> Option<()> {
        let slot = arena.slot_of(pointer)?;
        (arena.object(slot) == pointer && self.is_live(slot))
            .then(|| self.0[usize::from(slot / 64)] &= !(1 << (slot % 64)))
    }

    pub fn last_live(&self) -> Option<u8> {
        let (index, word) = self.0.iter().enumerate().rfind(|(_, word)| **word != 0)?;
        Some(index as u8 * 64 + word.ilog2() as u8)
    }

    pub fn count(&self) -> u32 {
        self.0.iter().map(|word| word.count_ones()).sum()
    }

    pub fn is_full(&self) -> bool {
        self.0 == [u64::MAX; 4]
    }

    pub fn is_empty(&self) -> bool {
        self.0 == [0; 4]
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    /// The arena's own virtual address.
    pub address: u64,
    pub bitmap: Bitmap,
    pub bypass: u64,
    /// Virtual addresses of the neighbours on the arena's list; 0 for none.
    pub prev: u64,
    pub next: u64,
}

impl Header {
    pub const BYTES: usize = HEADER_BYTES as usize;
    pub const PREV_OFFSET: u64 = 48;
    pub const NEXT_OFFSET: u64 = 56;

    pub fn new(arena: Arena) -> Self {
        Self { address: arena.base(), ..Self::default() }
    }

    /// Reads the first [`Self::BYTES`] of `bytes`.
    #[inline]
    pub fn from_bytes(bytes: &[u8]) -> Self {
        let [address, a, b, c, d, bypass, prev, next] =
            std::array::from_fn(|index| u64::from_le_bytes(bytes.as_chunks().0[index]));
        Self { address, bitmap: Bitmap([a, b, c, d]), bypass, prev, next }
    }

    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let [a, b, c, d] = self.bitmap.0;
        let words = [self.address, a, b, c, d, self.bypass, self.prev, self.next];
        let mut bytes = [0; Self::BYTES];
        bytes.as_chunks_mut().0.copy_from_slice(&words.map(u64::to_le_bytes));
        bytes
    }

    /// The checks that a header read from memory must pass.
    pub fn is_plausible(&self, arena: Arena, region: Region) -> bool {
        let is_link = |link: u64| {
            link == 0
                || region.arena_of(link).is_some_and(|other| {
                    other.base() == link && other.class() == arena.class() && other != arena
                })
        };
        self.address == arena.base()
            && self.bypass <= arena.class().arena_bytes() / LINE_BYTES
            && is_link(self.prev)
            && is_link(self.next)
    }
}
