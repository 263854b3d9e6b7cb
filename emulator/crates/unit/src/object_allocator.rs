//! The hardware object allocator, for the requests that miss in the HOT (Figure 6 of the paper).

use isa_ext::{Arena, SizeClass};

use super::context::List;
use super::header::Header;
use super::hot::{CachedHeader, Hot};
use super::log::Event;
use super::page_allocator::{PageAllocator, Space};
use super::remote::Batching;
use super::{Fault, PerHart};

/// The object allocator, serving one request of one hart.
pub struct ObjectAllocator<'a> {
    pub(super) pages: PageAllocator<'a>,
    pub(super) harts: &'a mut [PerHart],
    pub(super) batching: &'a mut Option<Batching>,
    pub(super) keep_empty: u32,
}

/// The hart whose HOT holds `arena` of `space`, and the entry.
#[inline(always)]
pub(super) fn holder_of(harts: &[PerHart], space: &Space, arena: Arena) -> Option<(usize, usize)> {
    for (hart, unit) in harts.iter().enumerate() {
        if let Some(entry) = unit.hot.find(arena)
            && unit.space.as_ref() == Some(space)
        {
            return Some((hart, entry));
        }
    }
    None
}

impl ObjectAllocator<'_> {
    #[inline(always)]
    pub(super) fn holder(&self, arena: Arena) -> Option<(usize, usize)> {
        holder_of(self.harts, &self.pages.space, arena)
    }

    fn hot(&mut self) -> &mut Hot {
        &mut self.harts[self.pages.hart].hot
    }

    pub fn alloc(&mut self, size: u64) -> Result<u64, Fault> {
        let (Space { region, context, .. }, mut object) = (self.pages.space, None);
        if let Some(class) = region.geometry().class_for(size)
            && context.record(&mut self.pages.port, class)?.is_some()
        {
            let mut was_invalid = false;
            for entry in self.hot().set(class) {
                was_invalid |= self.hot().is_of(entry, class) && self.reload(entry);
            }
            object = was_invalid.then(|| self.hot().alloc(size)).flatten();
            if object.is_none() {
                let is_foreseen = !was_invalid && self.hot().has(class);
                self.bring_arena(class, is_foreseen)?;
                object = self.hot().alloc(size);
            }
        }
        match object {
            Some(_) => self.pages.stats.count_alloc(),
            None => self.pages.stats.alloc_fallbacks += 1,
        }
        Ok(object.unwrap_or(0))
    }

    /// Fetches the header of an entry if another hart has invalidated it, and tells whether it did.
    fn reload(&mut self, entry: usize) -> bool {
        self.hot().reload(entry).map(|header| self.pages.log.push(Event::Claimed(header))).is_some()
    }

    /// Puts an arena with a free slot in the HOT, if the lane has one or room for one.
    fn bring_arena(&mut self, class: SizeClass, is_foreseen: bool) -> Result<(), Fault> {
        let hart = self.pages.hart;
        let mut was_listed = true;
        let next = match self.pop_available(class)? {
            Some(cached) => cached,
            None => match self.pages.create_arena(&mut self.harts[hart].pool, class)? {
                Some((arena, frame)) => {
                    let cached = CachedHeader { arena, frame, header: Header::new(arena) };
                    self.store(&cached)?;
                    was_listed = false;
                    cached
                }
                None => return Ok(()),
            },
        };
        let (arena, header, top_slot) = (next.arena, next.frame, next.header.bitmap.last_live());
        let entry = self.hot().victim(class);
        self.reload(entry);
        self.pages.log.push(Event::Entered { hart, entry, arena, header, top_slot });
        self.batching.iter_mut().for_each(|batching| batching.set_owner(header, hart));
        if is_foreseen {
            self.pages.log.push(Event::Replaced);
        }
        let victim = &mut self.hot().replace(entry, next);
        self.pages.stats.alloc_list_operations += u64::from(was_listed || victim.is_some());
        let Some(victim) = victim else { return Ok(()) };
        self.pages.stats.hot_evictions += u64::from(!victim.header.bitmap.is_full());
        self.write_back(victim)?;
        let left = victim.arena.class();
        if left != class && !self.hot().has(left) {
            self.pages.log.push(Event::Evicted { hart, class: left });
        }
        Ok(())
    }

    /// Puts a header that has left the HOT on its list.
    fn write_back(&mut self, cached: &mut CachedHeader) -> Result<(), Fault> {
        self.pages.log.push(Event::WrittenBack(cached.frame));
        self.push(cached)
    }

    /// Frees `pointer`, and returns its arena if that was released.
    pub fn free(&mut self, pointer: u64) -> Result<Option<Arena>, Fault> {
        let arena = self.pages.space.region.arena_of(pointer).ok_or(Fault::InvalidFree)?;
        let released = match self.holder(arena) {
            Some((holder, entry)) => {
                let entry = self.harts[holder].hot.get_mut(entry);
                let header = entry
                    .and_then(|entry| {
                        entry.header.bitmap.free(arena, pointer).map(|()| entry.frame)
                    })
                    .ok_or(Fault::InvalidFree)?;
                self.claim_for_free(arena, header);
                self.pages.stats.remote_frees += u64::from(holder != self.pages.hart);
                false
            }
            None => self.free_in_memory(arena, pointer)?,
        };
        self.pages.stats.frees += 1;
        Ok(released.then_some(arena))
    }

    /// Frees an object of a listed arena, and tells whether the arena was released.
    fn free_in_memory(&mut self, arena: Arena, pointer: u64) -> Result<bool, Fault> {
        let listed = self.find(arena)?.ok_or(Fault::InvalidFree)?;
        let mut cached = self.load(listed)?;
        let was_full = cached.header.bitmap.is_full();
        cached.header.bitmap.free(arena, pointer).ok_or(Fault::InvalidFree)?;
        self.claim_for_free(arena, cached.frame);
        let emptied = cached.header.bitmap.is_empty() && !self.keeps(arena.class())?;
        if was_full {
            self.unlink(&mut cached, List::Full)?;
            self.push(&mut cached)?;
        } else if emptied {
            self.unlink(&mut cached, List::Available)?;
            self.pages.release_arena(&mut self.harts[self.pages.hart].pool, arena)?;
        } else {
            self.store(&cached)?;
        }
        self.pages.stats.free_list_operations += u64::from(was_full || emptied);
        Ok(emptied)
    }

    /// Whether an arena that has become empty stays on its list.
    fn keeps(&mut self, class: SizeClass) -> Result<bool, Fault> {
        let keeps = self.keep_empty > 0 && self.pages.counts(class)?[1] < self.keep_empty;
        if keeps {
            self.pages.count(class, 0, 1)?;
            self.pages.stats.arenas_kept += 1;
        }
        Ok(keeps)
    }

    /// Empties the HOT on to the lists.
    pub fn flush(&mut self) {
        self.run_batch();
        let (hart, mut flushed) = (self.pages.hart, false);
        for entry in self.hot().indices() {
            self.reload(entry);
            if let Some(cached) = &mut self.hot().take(entry) {
                // A CSR write cannot trap. If the OS took the memory away, the header is dropped.
                let _ = self.write_back(cached);
                flushed = true;
            }
        }
        self.pages.log.push(Event::Flushed { hart });
        self.pages.stats.hot_flushes += u64::from(flushed);
    }
}
