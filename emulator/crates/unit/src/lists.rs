//! The available and full lists, and the checked reading of headers that they rest on.
//!
//! A link is followed only to the header of a live arena of the same lane, so a forged one can
//! direct a write at nothing but the process's own headers. The paper has no such checks, so their
//! reads take no time.

use isa_ext::{Arena, SizeClass};

use super::Fault;
use super::context::List;
use super::header::Header;
use super::hot::CachedHeader;
use super::log::Event;
use super::object_allocator::ObjectAllocator;

impl ObjectAllocator<'_> {
    /// Reads and checks the header of an arena; none if the arena is not live.
    pub(super) fn load(&mut self, arena: Arena) -> Result<Option<CachedHeader>, Fault> {
        let Some(frame) = self.pages.header_of(arena)? else { return Ok(None) };
        let header = Header::from_bytes(self.pages.port.bytes(frame, Header::BYTES)?);
        if !header.is_plausible(arena, self.pages.space.region) {
            return Err(Fault::CorruptArena(arena.base()));
        }
        Ok(Some(CachedHeader { arena, frame, header }))
    }

    pub(super) fn store(&mut self, cached: &CachedHeader) -> Result<(), Fault> {
        Ok(self.pages.port.write_bytes(cached.frame, &cached.header.to_bytes())?)
    }

    /// The first arena of a list. The HOT entry has it at hand, and the context page stands behind that.
    fn head(&mut self, class: SizeClass, list: List) -> Result<u64, Fault> {
        let (hart, context) = (self.pages.hart, self.pages.space.context);
        self.pages.log.push(Event::Heads { hart, context, class, changes: false });
        Ok(self.pages.port.read(context.head(class, list))?)
    }

    fn set_head(&mut self, class: SizeClass, list: List, first: u64) -> Result<(), Fault> {
        let (hart, context) = (self.pages.hart, self.pages.space.context);
        self.pages.log.push(Event::Heads { hart, context, class, changes: true });
        Ok(self.pages.port.write(context.head(class, list), first)?)
    }

    /// The arena of `class` that starts at `link`.
    fn arena_at(&self, class: SizeClass, link: u64) -> Option<Arena> {
        let arena = self.pages.space.region.arena_of(link)?;
        (link != 0 && arena.base() == link && arena.class() == class).then_some(arena)
    }

    /// The listed arena at `link`, or none for 0. A link to anything else is `owner`'s fault.
    fn follow(
        &mut self,
        class: SizeClass,
        link: u64,
        owner: u64,
    ) -> Result<Option<CachedHeader>, Fault> {
        if link == 0 {
            return Ok(None);
        }
        let corrupt = Fault::CorruptArena(owner);
        let arena = self.arena_at(class, link).filter(|&arena| self.holder(arena).is_none());
        self.load(arena.ok_or(corrupt)?)?.ok_or(corrupt).map(Some)
    }

    /// Takes the first arena off the available list. On a fault nothing has changed.
    pub(super) fn pop_available(
        &mut self,
        class: SizeClass,
    ) -> Result<Option<CachedHeader>, Fault> {
        let head = self.head(class, List::Available)?;
        let Some(mut first) = self.follow(class, head, head)? else { return Ok(None) };
        if first.header.bitmap.is_full() || first.header.prev != 0 {
            return Err(Fault::CorruptArena(head));
        }
        self.pages.log.push(Event::Claimed(first.frame));
        self.unlink(&mut first, List::Available)?;
        Ok(Some(first))
    }

    /// Takes an arena off `list`. On a fault nothing has changed.
    pub(super) fn unlink(&mut self, cached: &mut CachedHeader, list: List) -> Result<(), Fault> {
        let (class, base) = (cached.arena.class(), cached.arena.base());
        let Header { prev, next, .. } = cached.header;
        let (before, after) = (self.follow(class, prev, base)?, self.follow(class, next, base)?);
        let link_to_it = match before {
            Some(before) => before.header.next,
            None => self.head(class, list)?,
        };
        if link_to_it != base || after.is_some_and(|after| after.header.prev != base) {
            return Err(Fault::CorruptArena(base));
        }
        match before {
            Some(before) => self.pages.write(before.frame + Header::NEXT_OFFSET, next)?,
            None => self.set_head(class, list, next)?,
        }
        if let Some(after) = after {
            self.pages.write(after.frame + Header::PREV_OFFSET, prev)?;
        }
        (cached.header.prev, cached.header.next) = (0, 0);
        Ok(())
    }

    /// Writes a header to memory, as the new head of the list that its bitmap calls for.
    ///
    /// It reads no header, so a corrupt one cannot make it trap: the OS flushes the HOT this way.
    pub(super) fn push(&mut self, mut cached: CachedHeader) -> Result<(), Fault> {
        let (class, base) = (cached.arena.class(), cached.arena.base());
        let list = if cached.header.bitmap.is_full() { List::Full } else { List::Available };
        let first = self.head(class, list)?;
        if let Some(arena) = self.arena_at(class, first)
            && let Some(frame) = self.pages.header_of(arena)?
        {
            self.pages.write(frame + Header::PREV_OFFSET, base)?;
        }
        (cached.header.prev, cached.header.next) = (0, first);
        self.store(&cached)?;
        self.set_head(class, list, base)
    }
}
