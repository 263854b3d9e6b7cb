//! Main-memory bypass, after section 3.3: each arena counts how far into its body accesses have
//! come, and a line beyond that holds nothing yet.
//!
//! The rule that everything here keeps: a line that may hold a live object's data is never beyond
//! its counter. The counters are not in the headers, since a guest can read those.

use std::ops::RangeInclusive;

use isa_ext::{Arena, SizeClass};
use machine::memory::{PAGE_SIZE, PhysAddr, VirtAddr, sv39};
use rustc_hash::FxHashMap;
use timing::Model;
use timing::parameters::LINE;

use super::Work;
use crate::{Blueprint, Unit};

const PAGE_LINES: u64 = PAGE_SIZE / LINE;

/// A hart's current arena. An index counts its lines from the header's first, which is 0.
struct Current {
    arena: Arena,
    header: PhysAddr,
    counter: u64,
    /// The highest index that an object has had since the arena entered the HOT.
    top: u64,
    /// The frame number of each of its pages that has one.
    frames: Vec<Option<u64>>,
}

impl Current {
    fn physical_line(&self, index: u64) -> Option<u64> {
        Some((*self.frames.get((index / PAGE_LINES) as usize)?)? * PAGE_LINES + index % PAGE_LINES)
    }
}

/// The indices of the lines that the object at `object` lies in.
fn lines_of(arena: Arena, object: u64) -> RangeInclusive<u64> {
    let offset = object - arena.base();
    offset / LINE..=(offset + arena.class().object_bytes() - 1) / LINE
}

pub struct Bypass {
    /// Those of one HOT.
    entries: usize,
    /// By HOT entry, over all harts.
    current: Vec<Option<Current>>,
    /// For each frame of those arenas, the entry and the index of the frame's first line. Going by
    /// frames catches the accesses of other harts and of the kernel too.
    frames: FxHashMap<u64, (usize, u64)>,
    /// The counters of arenas on a list, by header.
    listed: FxHashMap<PhysAddr, u64>,
}

impl Bypass {
    pub fn new(harts: usize, entries: usize) -> Self {
        let current = (0..harts * entries).map(|_| None).collect();
        Self { entries, current, frames: FxHashMap::default(), listed: FxHashMap::default() }
    }

    /// Counts an access to a physical line, and tells whether it may bypass main memory. That takes
    /// a valid entry in this hart's own HOT.
    #[inline(always)]
    pub fn is_new_line(&mut self, model: &mut Model, line: u64) -> bool {
        let hart = model.hart.id();
        let Some(&(entry, first)) = self.frames.get(&(line / PAGE_LINES)) else { return false };
        let Some(current) = &mut self.current[entry] else { return false };
        let index = first + line % PAGE_LINES;
        // Only some hits come here, so counting one would make the filter change a result.
        if index <= current.counter || model.memory().private[hart].l1d.peek(line).is_some() {
            return false;
        }
        current.counter = index;
        entry / self.entries == hart
            && model
                .bus
                .extensions
                .get::<Unit>()
                .is_some_and(|unit| unit.hot(hart).is_valid(entry % self.entries))
    }

    /// A page has left the pool, so it is no arena's header any more.
    pub fn forget(&mut self, page: PhysAddr) {
        self.listed.remove(&page);
    }

    pub fn flush(&mut self, hart: usize) {
        (hart * self.entries..(hart + 1) * self.entries).for_each(|entry| self.leave(entry));
    }

    /// Nothing sees the accesses to a listed arena, so all its objects count as accessed.
    fn leave(&mut self, entry: usize) {
        if let Some(Current { header, counter, top, frames, .. }) = self.current[entry].take() {
            frames.into_iter().flatten().for_each(|frame| _ = self.frames.remove(&frame));
            self.listed.insert(header, counter.max(top));
        }
    }

    fn add_page(&mut self, entry: usize, index: u64, page: PhysAddr) {
        if let Some(current) = &mut self.current[entry] {
            current.frames[(index / PAGE_LINES) as usize] = Some(page.0 / PAGE_SIZE);
            self.frames.insert(page.0 / PAGE_SIZE, (entry, index));
        }
    }

    /// The entry of whichever hart has this arena.
    fn holder(&self, blueprint: Blueprint, arena: Arena, header: PhysAddr) -> Option<usize> {
        let (firsts, set) =
            ((0..self.current.len()).step_by(self.entries), blueprint.set_of(arena.class()));
        let mut entries = firsts.flat_map(|first| first + set.start..first + set.end);
        entries.find(|&entry| {
            self.current[entry].as_ref().is_some_and(|c| (c.arena, c.header) == (arena, header))
        })
    }
}

impl Work<'_, '_> {
    /// The entry of this hart whose arena holds `object`.
    #[inline(always)]
    fn entry_of(&self, class: SizeClass, object: u64) -> Option<usize> {
        let (hart, bypass) = (self.model.hart.id(), &self.timer.bypass);
        self.unit.hot(hart).set(class).map(|entry| hart * bypass.entries + entry).find(|&entry| {
            bypass.current[entry]
                .as_ref()
                .is_some_and(|own| (own.arena.base()..own.arena.end()).contains(&object))
        })
    }

    fn frame_of(&self, hart: usize, address: u64) -> Option<PhysAddr> {
        let root = self.unit.root(hart, VirtAddr(address))?;
        Some(sv39::lookup(&self.model.bus.ram, root, VirtAddr(address))?.1)
    }

    pub(super) fn enter_arena(
        &mut self,
        (hart, entry): (usize, usize),
        arena: Arena,
        header: PhysAddr,
        top_slot: Option<usize>,
    ) {
        if !self.timer.bypasses {
            return;
        }
        self.model.watch_lines();
        let (entry, bypass) = (hart * self.timer.bypass.entries + entry, &mut self.timer.bypass);
        bypass.leave(entry);
        // An arena that `fork` has copied comes with objects, but with no counter.
        let top = top_slot.map_or(self.timer.header_lines - 1, |slot| {
            *lines_of(arena, arena.object_at(slot)).end()
        });
        let counter = bypass.listed.remove(&header).unwrap_or(0).max(top);
        let pages = arena.class().arena_bytes() / PAGE_SIZE;
        let frames = vec![None; pages as usize];
        bypass.current[entry] = Some(Current { arena, header, counter, top, frames });
        for number in 0..pages {
            if let Some(page) = self.frame_of(hart, arena.base() + number * PAGE_SIZE) {
                self.timer.bypass.add_page(entry, number * PAGE_LINES, page);
            }
        }
    }

    pub(super) fn back_arena(
        &mut self,
        arena: Arena,
        header: PhysAddr,
        address: VirtAddr,
        page: PhysAddr,
    ) {
        let bypass = &mut self.timer.bypass;
        let Some(entry) = bypass.holder(self.timer.blueprint, arena, header) else { return };
        let first = (address.page().0 - arena.base()) / LINE;
        bypass.add_page(entry, first, page);
        // The caches may still have lines from the page's last use.
        let top = bypass.current[entry].as_ref().map_or(0, |current| current.top);
        self.count_hits(entry, first..=top.min(first + PAGE_LINES - 1));
    }

    /// Raises the counter over those `lines` that are in an L1D. The accesses to them will hit,
    /// and the model has no time to look at hits.
    fn count_hits(&mut self, entry: usize, lines: RangeInclusive<u64>) {
        let Some(current) = &mut self.timer.bypass.current[entry] else { return };
        let beyond = (*lines.start()).max(current.counter + 1)..=*lines.end();
        let mut is_cached = |line| self.model.memory().is_in_an_l1d(line);
        let hit = beyond.rev().find(|&i| current.physical_line(i).is_some_and(&mut is_cached));
        current.counter = hit.unwrap_or(current.counter);
    }

    #[inline]
    pub(super) fn count_allocation(&mut self, class: SizeClass, object: u64) {
        if let Some(entry) = self.entry_of(class, object)
            && let Some(current) = &mut self.timer.bypass.current[entry]
        {
            let lines = lines_of(current.arena, object);
            current.top = current.top.max(*lines.end());
            if *lines.end() > current.counter {
                self.count_hits(entry, lines);
            }
        }
    }

    /// Lowers the counter by one if it stands in the freed object, and in no live one.
    #[inline]
    pub(super) fn count_free(&mut self, class: SizeClass, object: u64) {
        let hart = self.model.hart.id();
        let entry = self.entry_of(class, object);
        let own = entry.and_then(|entry| self.timer.bypass.current[entry].as_ref());
        let found = own.map(|own| (own.arena, own.header)).or_else(|| {
            let arena = self.unit.region(hart)?.arena_of(object)?;
            Some((arena, self.frame_of(hart, arena.base())?))
        });
        let Some((arena, header)) = found else { return };
        let bypass = &mut self.timer.bypass;
        let counter = match entry.or_else(|| bypass.holder(self.timer.blueprint, arena, header)) {
            Some(entry) => bypass.current[entry].as_mut().map(|current| &mut current.counter),
            None => bypass.listed.get_mut(&header),
        };
        if let Some(counter) = counter.filter(|counter| lines_of(arena, object).contains(counter)) {
            let line = arena.base() + *counter * LINE;
            let is_vacant =
                self.unit.is_vacant(&self.model.bus.ram, hart, arena, line..line + LINE);
            *counter -= u64::from(is_vacant);
        }
    }
}
