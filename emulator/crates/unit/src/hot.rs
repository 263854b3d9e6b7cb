//! The Hardware Object Table: one hart's current arenas, in sets by size class.

use std::ops::Range;

use isa_ext::{Arena, Geometry, SizeClass};
use machine::memory::PhysAddr;

use super::blueprint::Blueprint;
use super::header::Header;

/// The tag of an entry in which nothing hits.
const INVALID: usize = usize::MAX;

/// A header taken from memory. While a HOT holds it, the copy in memory is out of date.
#[derive(Clone, Copy, Debug)]
pub struct CachedHeader {
    pub arena: Arena,
    /// Where the header is written back: the paper's PA field.
    pub frame: PhysAddr,
    pub header: Header,
}

#[derive(Clone)]
struct Entry {
    /// Its class's number, unless it is vacant or another hart's free has invalidated it.
    tag: usize,
    /// When it last hit or was filled. A vacant one has 0.
    used: u64,
    cached: Option<CachedHeader>,
}

pub struct Hot {
    geometry: Geometry,
    ways: usize,
    /// By class, the first entry of its set.
    firsts: Vec<u16>,
    entries: Vec<Entry>,
    clock: u64,
}

impl Entry {
    #[inline(always)]
    fn valid(&mut self, class: SizeClass) -> Option<&mut CachedHeader> {
        self.cached.as_mut().filter(|_| self.tag == class.index())
    }

    #[inline(always)]
    fn alloc(&mut self, class: SizeClass) -> Option<u64> {
        let cached = self.valid(class)?;
        Some(cached.arena.object_at(cached.header.bitmap.take_lowest()?))
    }

    #[inline(always)]
    fn free(&mut self, class: SizeClass, pointer: u64) -> Option<()> {
        let cached = self.valid(class)?;
        cached.header.bitmap.free(cached.arena, pointer)
    }
}

impl Hot {
    pub fn new(blueprint: Blueprint) -> Self {
        let Blueprint { geometry, entries, ways, .. } = blueprint;
        let firsts =
            geometry.all_classes().map(|class| blueprint.set_of(class).start as u16).collect();
        let entries = vec![Entry { tag: INVALID, used: 0, cached: None }; entries];
        Self { geometry, ways, firsts, entries, clock: 0 }
    }

    #[inline(always)]
    pub fn set(&self, class: SizeClass) -> Range<usize> {
        let first = usize::from(self.firsts[class.index()]);
        first..first + self.ways
    }

    #[inline(always)]
    pub fn alloc(&mut self, size: u64) -> Option<u64> {
        let class = self.geometry.class_for(size)?;
        let first = *self.firsts.get(class.index())?;
        if self.ways == 1 {
            self.entries.get_mut(usize::from(first))?.alloc(class)
        } else {
            self.alloc_in_set(class)
        }
    }

    /// It takes the arena that was used last, of those with a free slot.
    #[inline(never)]
    fn alloc_in_set(&mut self, class: SizeClass) -> Option<u64> {
        let has_room = |&index: &usize| {
            self.entries[index].tag == class.index()
                && self.get(index).is_some_and(|own| !own.header.bitmap.is_full())
        };
        let index =
            self.set(class).filter(has_room).max_by_key(|&index| self.entries[index].used)?;
        self.touch(index).alloc(class)
    }

    #[inline(always)]
    pub fn free(&mut self, class: SizeClass, pointer: u64) -> Option<()> {
        let first = *self.firsts.get(class.index())?;
        if self.ways == 1 {
            self.entries.get_mut(usize::from(first))?.free(class, pointer)
        } else {
            self.free_in_set(class, pointer)
        }
    }

    #[inline(never)]
    fn free_in_set(&mut self, class: SizeClass, pointer: u64) -> Option<()> {
        let index =
            self.set(class).find(|&index| self.entries[index].free(class, pointer).is_some())?;
        self.touch(index);
        Some(())
    }

    fn touch(&mut self, index: usize) -> &mut Entry {
        self.clock += 1;
        let entry = &mut self.entries[index];
        entry.used = self.clock;
        entry
    }

    pub fn indices(&self) -> Range<usize> {
        0..self.entries.len()
    }

    /// An entry's arena, whether or not the entry is valid.
    #[inline]
    pub fn get(&self, index: usize) -> Option<&CachedHeader> {
        self.entries[index].cached.as_ref()
    }

    pub fn get_mut(&mut self, index: usize) -> Option<&mut CachedHeader> {
        self.entries[index].cached.as_mut()
    }

    #[inline(always)]
    pub fn find(&self, arena: Arena) -> Option<usize> {
        let (set, holds) = (self.set(arena.class()), |&index: &usize| {
            self.get(index).is_some_and(|own| own.arena.base() == arena.base())
        });
        if self.ways == 1 { Some(set.start).filter(holds) } else { set.into_iter().find(holds) }
    }

    pub fn is_of(&self, index: usize, class: SizeClass) -> bool {
        self.get(index).is_some_and(|own| own.arena.class() == class)
    }

    pub fn has(&self, class: SizeClass) -> bool {
        self.set(class).any(|index| self.is_of(index, class))
    }

    pub fn is_valid(&self, index: usize) -> bool {
        self.entries[index].tag != INVALID
    }

    /// Tells whether the entry was valid until now. Its arena stays.
    pub fn invalidate(&mut self, index: usize) -> bool {
        std::mem::replace(&mut self.entries[index].tag, INVALID) != INVALID
    }

    /// Makes the entry valid again if it was invalidated, and gives the place of its header.
    pub fn reload(&mut self, index: usize) -> Option<PhysAddr> {
        let entry = &mut self.entries[index];
        let cached = entry.cached.as_ref().filter(|_| entry.tag == INVALID)?;
        entry.tag = cached.arena.class().index();
        Some(cached.frame)
    }

    /// The entry that a new arena of `class` takes: a vacant one, or the least recently used.
    pub fn victim(&self, class: SizeClass) -> usize {
        self.set(class).min_by_key(|&index| self.entries[index].used).expect("a set has a way")
    }

    #[inline(always)]
    pub fn replace(&mut self, index: usize, new: CachedHeader) -> Option<CachedHeader> {
        let entry = self.touch(index);
        entry.tag = new.arena.class().index();
        entry.cached.replace(new)
    }

    pub fn take(&mut self, index: usize) -> Option<CachedHeader> {
        let entry = &mut self.entries[index];
        (entry.tag, entry.used) = (INVALID, 0);
        entry.cached.take()
    }
}
