//! The available and full lists, and the checked reading of headers that they rest on.
//!
//! A link is followed only to the header of a live arena of the same lane, so a forged one can
//! direct a write at nothing but the process's own headers. The paper has no such checks, so their
//! reads take no time.

use isa_ext::{Arena, SizeClass};
use machine::memory::PhysAddr;

use super::Fault;
use super::context::List;
use super::header::{Header, Links, arena_at};
use super::hot::CachedHeader;
use super::log::Event;
use super::object_allocator::ObjectAllocator;

/// A live arena that no HOT holds, whose header has passed its checks.
#[derive(Clone, Copy)]
pub(super) struct Listed {
    arena: Arena,
    frame: PhysAddr,
    links: Links,
}

impl ObjectAllocator<'_> {
    /// Checks the header of an arena; none if the arena is not live.
    #[inline(always)]
    pub(super) fn find(&mut self, arena: Arena) -> Result<Option<Listed>, Fault> {
        let Some(frame) = self.pages.header_of(arena)? else { return Ok(None) };
        let links =
            Links::from_bytes(self.pages.port.bytes(frame, arena.class().header_bytes() as usize)?);
        if !links.are_plausible(arena, self.pages.space.region) {
            return Err(Fault::CorruptArena(arena.base()));
        }
        Ok(Some(Listed { arena, frame, links }))
    }

    #[inline(always)]
    pub(super) fn load(
        &mut self,
        Listed { arena, frame, .. }: Listed,
    ) -> Result<CachedHeader, Fault> {
        let bytes = self.pages.port.bytes(frame, arena.class().header_bytes() as usize)?;
        Ok(CachedHeader { arena, frame, header: Header::from_bytes(arena.class(), bytes) })
    }

    #[inline(always)]
    pub(super) fn store(&mut self, cached: &CachedHeader) -> Result<(), Fault> {
        let bytes = cached.arena.class().header_bytes() as usize;
        cached.header.write_to(self.pages.port.bytes_mut(cached.frame, bytes)?);
        Ok(())
    }

    /// The first arena of a list. The HOT entry has it at hand, and the context page stands behind that.
    fn head(&mut self, class: SizeClass, list: List) -> Result<u64, Fault> {
        let (hart, record) = (self.pages.hart, self.pages.record(class)?);
        self.pages.log.push(Event::Heads { hart, record, class, changes: false });
        Ok(self.pages.port.read(record.head(list))?)
    }

    fn set_head(&mut self, class: SizeClass, list: List, first: u64) -> Result<(), Fault> {
        let (hart, record) = (self.pages.hart, self.pages.record(class)?);
        self.pages.log.push(Event::Heads { hart, record, class, changes: true });
        Ok(self.pages.port.write(record.head(list), first)?)
    }

    /// The listed arena at `link`, or none for 0. A link to anything else is `owner`'s fault.
    #[inline(always)]
    fn follow(&mut self, class: SizeClass, link: u64, owner: u64) -> Result<Option<Listed>, Fault> {
        if link == 0 {
            return Ok(None);
        }
        let corrupt = Fault::CorruptArena(owner);
        let arena = arena_at(self.pages.space.region, class, link)
            .filter(|&arena| self.holder(arena).is_none());
        self.find(arena.ok_or(corrupt)?)?.ok_or(corrupt).map(Some)
    }

    /// Takes the first arena off the available list. On a fault nothing has changed.
    #[inline(always)]
    pub(super) fn pop_available(
        &mut self,
        class: SizeClass,
    ) -> Result<Option<CachedHeader>, Fault> {
        let head = self.head(class, List::Available)?;
        let Some(listed) = self.follow(class, head, head)? else { return Ok(None) };
        let mut first = self.load(listed)?;
        if first.header.bitmap.is_full() || listed.links.prev != 0 {
            return Err(Fault::CorruptArena(head));
        }
        self.pages.log.push(Event::Claimed(first.frame));
        self.unlink(&mut first, List::Available)?;
        self.count_kept(&first, -1)?;
        Ok(Some(first))
    }

    /// Takes an arena off `list`. On a fault nothing has changed.
    pub(super) fn unlink(&mut self, cached: &mut CachedHeader, list: List) -> Result<(), Fault> {
        let (class, base) = (cached.arena.class(), cached.arena.base());
        let Links { prev, next, .. } = cached.header.links;
        let (before, after) = (self.follow(class, prev, base)?, self.follow(class, next, base)?);
        let link_to_it = match before {
            Some(before) => before.links.next,
            None => self.head(class, list)?,
        };
        if link_to_it != base || after.is_some_and(|after| after.links.prev != base) {
            return Err(Fault::CorruptArena(base));
        }
        match before {
            Some(before) => self.pages.write(before.frame + Links::NEXT_OFFSET, next)?,
            None => self.set_head(class, list, next)?,
        }
        if let Some(after) = after {
            self.pages.write(after.frame + Links::PREV_OFFSET, prev)?;
        }
        (cached.header.links.prev, cached.header.links.next) = (0, 0);
        Ok(())
    }

    /// Writes a header to memory, as the new head of the list that its bitmap calls for.
    ///
    /// It reads no header, so a corrupt one cannot make it trap: the OS flushes the HOT this way.
    pub(super) fn push(&mut self, cached: &mut CachedHeader) -> Result<(), Fault> {
        let (class, base) = (cached.arena.class(), cached.arena.base());
        let list = if cached.header.bitmap.is_full() { List::Full } else { List::Available };
        let first = self.head(class, list)?;
        if let Some(arena) = arena_at(self.pages.space.region, class, first)
            && let Some(frame) = self.pages.header_of(arena)?
        {
            self.pages.write(frame + Links::PREV_OFFSET, base)?;
        }
        (cached.header.links.prev, cached.header.links.next) = (0, first);
        self.store(cached)?;
        self.count_kept(cached, 1)?;
        self.set_head(class, list, base)
    }

    /// Counts an arena that joins the available list or leaves it, if it is empty.
    fn count_kept(&mut self, cached: &CachedHeader, change: i32) -> Result<(), Fault> {
        let counts = self.keep_empty > 0 && cached.header.bitmap.is_empty();
        if counts { self.pages.count(cached.arena.class(), 0, change) } else { Ok(()) }
    }
}
