//! The Hardware Object Table: one hart's current arena for each size class.

use isa_ext::{Arena, CLASSES, SizeClass};
use machine::memory::PhysAddr;

use super::header::Header;

/// A header taken from memory. While a HOT holds it, the copy in memory is out of date.
#[derive(Clone, Copy, Debug)]
pub struct CachedHeader {
    pub arena: Arena,
    /// Where the header is written back: the paper's PA field.
    pub frame: PhysAddr,
    pub header: Header,
}

/// A class has an entry in at most one of the two tables.
pub struct Hot {
    valid: [Option<CachedHeader>; CLASSES],
    /// Entries that another hart's free has invalidated. Their arenas are still the current ones,
    /// but nothing hits in them. Keeping them apart spares every hit a test.
    invalid: [Option<CachedHeader>; CLASSES],
}

impl Hot {
    #[inline(always)]
    pub fn alloc(&mut self, size: u64) -> Option<u64> {
        let entry = self.valid[SizeClass::for_size(size)?.index()].as_mut()?;
        Some(entry.arena.object(entry.header.bitmap.take_lowest()?))
    }

    #[inline(always)]
    pub fn free(&mut self, class: SizeClass, pointer: u64) -> Option<()> {
        let entry = self.valid[class.index()].as_mut()?;
        entry.header.bitmap.free(entry.arena, pointer)
    }

    /// The class's current arena, whether or not its entry is valid.
    pub fn current(&self, class: SizeClass) -> Option<&CachedHeader> {
        self.valid[class.index()].as_ref().or(self.invalid[class.index()].as_ref())
    }

    pub fn current_mut(&mut self, class: SizeClass) -> Option<&mut CachedHeader> {
        self.valid[class.index()].as_mut().or(self.invalid[class.index()].as_mut())
    }

    pub fn holds(&self, arena: Arena) -> bool {
        self.current(arena.class()).is_some_and(|entry| entry.arena == arena)
    }

    pub fn is_valid(&self, class: SizeClass) -> bool {
        self.valid[class.index()].is_some()
    }

    /// Tells whether the entry was valid until now.
    pub fn invalidate(&mut self, class: SizeClass) -> bool {
        let entry = self.valid[class.index()].take();
        entry.map(|entry| self.invalid[class.index()] = Some(entry)).is_some()
    }

    /// Makes an invalidated entry valid again, if the class has one, and returns it.
    pub fn reload(&mut self, class: SizeClass) -> Option<CachedHeader> {
        let entry = self.invalid[class.index()].take()?;
        Some(*self.valid[class.index()].insert(entry))
    }

    /// Exchanges the class's entry, which must not be an invalidated one.
    pub fn replace(&mut self, class: SizeClass, new: Option<CachedHeader>) -> Option<CachedHeader> {
        debug_assert!(self.invalid[class.index()].is_none());
        std::mem::replace(&mut self.valid[class.index()], new)
    }
}

impl Default for Hot {
    fn default() -> Self {
        Self { valid: [None; CLASSES], invalid: [None; CLASSES] }
    }
}
