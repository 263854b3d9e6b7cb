//! The hardware object allocator, for the requests that miss in the HOT (Figure 6 of the paper).

use isa_ext::{Arena, SizeClass};

use super::context::List;
use super::header::Header;
use super::hot::CachedHeader;
use super::log::Event;
use super::page_allocator::{PageAllocator, Space};
use super::remote::Batching;
use super::{Fault, PerHart};

/// The object allocator, serving one request of one hart.
pub struct ObjectAllocator<'a> {
    pub(super) pages: PageAllocator<'a>,
    pub(super) harts: &'a mut [PerHart],
    pub(super) batching: &'a mut Option<Batching>,
}

/// The hart whose HOT holds `arena` of `space`.
pub(super) fn holder_of(harts: &[PerHart], space: Space, arena: Arena) -> Option<usize> {
    harts.iter().position(|unit| unit.hot.holds(arena) && unit.space == Some(space))
}

impl ObjectAllocator<'_> {
    pub(super) fn holder(&self, arena: Arena) -> Option<usize> {
        holder_of(self.harts, self.pages.space, arena)
    }

    pub fn alloc(&mut self, size: u64) -> Result<u64, Fault> {
        if let Some(class) = SizeClass::for_size(size) {
            match self.reload(class) {
                Some(entry) if !entry.header.bitmap.is_full() => {}
                reloaded => self.replace_current(class, reloaded.is_none())?,
            }
        }
        let object = self.harts[self.pages.hart].hot.alloc(size);
        match object {
            Some(_) => self.pages.stats.count_alloc(),
            None => self.pages.stats.alloc_fallbacks += 1,
        }
        Ok(object.unwrap_or(0))
    }

    /// Fetches the header of an entry that another hart has invalidated, if the class has one.
    fn reload(&mut self, class: SizeClass) -> Option<CachedHeader> {
        let entry = self.harts[self.pages.hart].hot.reload(class)?;
        self.pages.log.push(Event::Claimed(entry.frame));
        Some(entry)
    }

    /// Puts an arena with a free slot in the HOT, if the lane has one or room for one. The need is
    /// `foreseen` unless the entry was invalid until now.
    fn replace_current(&mut self, class: SizeClass, foreseen: bool) -> Result<(), Fault> {
        let hart = self.pages.hart;
        let listed = self.pop_available(class)?;
        let next = match listed {
            Some(cached) => cached,
            None => match self.pages.create_arena(&mut self.harts[hart].pool, class)? {
                Some((arena, frame)) => {
                    let cached = CachedHeader { arena, frame, header: Header::new(arena) };
                    self.store(&cached)?;
                    cached
                }
                None => return Ok(()),
            },
        };
        let (arena, header, top_slot) = (next.arena, next.frame, next.header.bitmap.last_live());
        self.pages.log.push(Event::Entered { hart, arena, header, top_slot });
        self.batching.iter_mut().for_each(|batching| batching.set_owner(header, hart));
        let full = self.harts[hart].hot.replace(class, Some(next));
        if let Some(full) = full {
            if foreseen {
                self.pages.log.push(Event::Replaced);
            }
            self.write_back(full)?;
        }
        self.pages.stats.alloc_list_operations += u64::from(listed.is_some() || full.is_some());
        Ok(())
    }

    /// Puts a header that has left the HOT on its list.
    fn write_back(&mut self, cached: CachedHeader) -> Result<(), Fault> {
        self.pages.log.push(Event::WrittenBack(cached.frame));
        self.push(cached)
    }

    /// Frees `pointer`, and returns its arena if that was released.
    pub fn free(&mut self, pointer: u64) -> Result<Option<Arena>, Fault> {
        let arena = self.pages.space.region.arena_of(pointer).ok_or(Fault::InvalidFree)?;
        let released = match self.holder(arena) {
            Some(holder) => {
                let entry = self.harts[holder].hot.current_mut(arena.class());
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
        let mut cached = self.load(arena)?.ok_or(Fault::InvalidFree)?;
        let was_full = cached.header.bitmap.is_full();
        cached.header.bitmap.free(arena, pointer).ok_or(Fault::InvalidFree)?;
        self.claim_for_free(arena, cached.frame);
        let emptied = cached.header.bitmap.is_empty();
        if was_full {
            self.unlink(&mut cached, List::Full)?;
            self.push(cached)?;
        } else if emptied {
            self.unlink(&mut cached, List::Available)?;
            self.pages.release_arena(&mut self.harts[self.pages.hart].pool, arena)?;
        } else {
            self.store(&cached)?;
        }
        self.pages.stats.free_list_operations += u64::from(was_full || emptied);
        Ok(emptied)
    }

    /// Empties the HOT on to the lists.
    pub fn flush(&mut self) {
        self.run_batch();
        let (hart, mut flushed) = (self.pages.hart, false);
        for class in SizeClass::all() {
            self.reload(class);
            if let Some(cached) = self.harts[hart].hot.replace(class, None) {
                // A CSR write cannot trap. If the OS took the memory away, the header is dropped.
                let _ = self.write_back(cached);
                flushed = true;
            }
        }
        self.pages.log.push(Event::Flushed { hart });
        self.pages.stats.hot_flushes += u64::from(flushed);
    }
}
