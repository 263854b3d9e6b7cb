//! The hardware page allocator: it places arenas in their lanes and keeps the Memento page table.
//!
//! An arena is live exactly when its header page is mapped. The program cannot write the table,
//! so it cannot forge that.

use isa_ext::{Arena, Geometry, Region, SizeClass};
use machine::memory::sv39::{self, Pte, ROOT_LEVEL};
use machine::memory::{PAGE_SIZE, PhysAddr, Port, VirtAddr};

use super::context::{ContextPage, Record};
use super::log::{Event, Log};
use super::pool::PagePool;
use super::{Fault, Stats};

/// The flags of every arena page.
pub const LEAF_FLAGS: u64 = Pte::V | Pte::R | Pte::W | Pte::U | Pte::A | Pte::D;

/// An address space with the unit on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Space {
    pub region: Region,
    pub root: PhysAddr,
    pub context: ContextPage,
}

impl Space {
    pub fn new([mrs, mre, mptr, mctx]: [u64; 4], geometry: Geometry) -> Option<Self> {
        let region =
            Region::with_geometry(mrs, mre, geometry).filter(|_| mptr != 0 && mctx != 0)?;
        let context = ContextPage(PhysAddr(mctx).page());
        Some(Self { region, root: PhysAddr(mptr).page(), context })
    }
}

/// The page allocator, serving one request of one hart.
pub struct PageAllocator<'a> {
    pub space: Space,
    pub hart: usize,
    pub port: Port<'a>,
    pub stats: &'a mut Stats,
    pub log: &'a mut Log,
}

impl PageAllocator<'_> {
    /// A read that takes time. Others stand for what hardware has at hand, or gets from the TLB.
    fn read(&mut self, address: PhysAddr) -> Result<u64, Fault> {
        self.log.push(Event::Read(address));
        Ok(self.port.read(address)?)
    }

    pub fn write(&mut self, address: PhysAddr, value: u64) -> Result<(), Fault> {
        self.log.push(Event::Write(address));
        Ok(self.port.write(address, value)?)
    }

    /// That of a class which has had an arena. Only a mistake of the OS leaves it without.
    #[inline]
    pub fn record(&mut self, class: SizeClass) -> Result<Record, Fault> {
        self.space.context.record(&mut self.port, class)?.ok_or(Fault::Access)
    }

    /// Changes a class's numbers of live and of kept arenas.
    pub fn count(&mut self, class: SizeClass, live: i32, kept: i32) -> Result<(), Fault> {
        let ([old_live, old_kept], word) = (self.counts(class)?, self.record(class)?.counts());
        let [live, kept] =
            [old_live.saturating_add_signed(live), old_kept.saturating_add_signed(kept)];
        Ok(self.port.write(word, u64::from(kept) << 32 | u64::from(live))?)
    }

    pub fn counts(&mut self, class: SizeClass) -> Result<[u32; 2], Fault> {
        let word = self.record(class).and_then(|record| Ok(self.port.read(record.counts())?))?;
        Ok([word as u32, (word >> 32) as u32])
    }

    /// The physical address of the arena's header, if the arena is live.
    pub fn header_of(&mut self, arena: Arena) -> Result<Option<PhysAddr>, Fault> {
        self.translate(VirtAddr(arena.base()))
    }

    fn translate(&mut self, address: VirtAddr) -> Result<Option<PhysAddr>, Fault> {
        let leaf = sv39::find_leaf(self.space.root, address, |slot| self.port.read(slot))?;
        Ok(leaf.map(|leaf| leaf.translate(address)))
    }

    /// Notes the hart as a walker, and backs `address` if it lies in a live arena.
    pub fn walk(&mut self, pool: &mut PagePool, address: VirtAddr) -> Result<(), Fault> {
        let walkers = self.port.read(self.space.context.walkers())?;
        if walkers >> self.hart & 1 == 0 {
            self.port.write(self.space.context.walkers(), walkers | 1 << self.hart)?;
        }
        if self.translate(address)?.is_none()
            && let Some(arena) = self.space.region.arena_of(address.0)
            && let Some(header) = self.header_of(arena)?
        {
            let page = self.populate(pool, address)?;
            self.log.push(Event::Backed { arena, header, address, page });
        }
        Ok(())
    }

    /// Fills in each missing level. What it entered before the pool ran dry stays for the retry.
    fn populate(&mut self, pool: &mut PagePool, address: VirtAddr) -> Result<PhysAddr, Fault> {
        self.log.push(Event::Request);
        let mut next = self.space.root;
        for level in (0..=ROOT_LEVEL).rev() {
            let slot = sv39::slot(next, address, level);
            let pte = Pte(self.read(slot)?);
            if pte.is_valid() && level > 0 && !pte.is_leaf() {
                next = pte.address();
                continue;
            }
            if pte.is_valid() {
                // Only the OS can have put a malformed leaf here.
                return Err(Fault::Access);
            }
            next = pool.take(&mut self.port)?;
            self.log.push(Event::Taken { page: next, is_table: level > 0 });
            self.log.push(Event::Write(slot));
            let Stats { pages_populated, table_pages_populated, swings, .. } = self.stats;
            let (flags, counter, swing) = match level {
                0 => (LEAF_FLAGS, pages_populated, &mut swings.arenas),
                _ => (Pte::V, table_pages_populated, &mut swings.tables),
            };
            self.port.write(slot, Pte::new(next, flags).0)?;
            *counter += 1;
            swing.take();
        }
        Ok(next)
    }

    /// Makes an arena and backs its header page; none if the lane has no room.
    pub fn create_arena(
        &mut self,
        pool: &mut PagePool,
        class: SizeClass,
    ) -> Result<Option<(Arena, PhysAddr)>, Fault> {
        let record = self.record(class)?;
        let Some((index, arena)) = self.find_place(class, record)? else { return Ok(None) };
        let frame = self.populate(pool, VirtAddr(arena.base()))?;
        self.log.push(Event::Bump(record));
        self.port.write(record.bump(), index + 1)?;
        self.count(class, 1, 0)?;
        self.stats.arenas_created += 1;
        self.stats.change_slots(class.slots() as i64, 0);
        Ok(Some((arena, frame)))
    }

    /// The first free place from the bump pointer on, wrapping at the end of the lane.
    fn find_place(
        &mut self,
        class: SizeClass,
        record: Record,
    ) -> Result<Option<(u64, Arena)>, Fault> {
        let region = self.space.region;
        let places = region.arenas_in_lane(class);
        if u64::from(self.counts(class)?[0]) >= places {
            return Ok(None);
        }
        let bump = self.port.read(record.bump())?.min(places);
        for index in (bump..places).chain(0..bump) {
            let Some(arena) = region.arena(class, index) else { break };
            if !sv39::is_canonical(VirtAddr(arena.end() - 1))
                || !sv39::is_canonical(VirtAddr(arena.base()))
            {
                break;
            }
            // As a link, address 0 means none.
            if arena.base() != 0 && self.header_of(arena)?.is_none() {
                return Ok(Some((index, arena)));
            }
        }
        Ok(None)
    }

    /// Returns the arena's pages, and the table pages that this empties, to the pool.
    pub fn release_arena(&mut self, pool: &mut PagePool, arena: Arena) -> Result<(), Fault> {
        self.log.push(Event::Request);
        for page in (arena.base()..arena.end()).step_by(PAGE_SIZE as usize) {
            let next = page + PAGE_SIZE;
            let leaves_table = next == arena.end() || next.is_multiple_of(sv39::page_bytes(1));
            self.unmap(pool, self.space.root, ROOT_LEVEL, VirtAddr(page), leaves_table)?;
        }
        self.count(arena.class(), -1, 0)?;
        let others = self.port.read(self.space.context.walkers())? & !(1 << self.hart);
        self.stats.shootdowns += u64::from(others.count_ones());
        if others != 0 {
            self.log.push(Event::Shootdown);
        }
        self.stats.arenas_freed += 1;
        self.stats.change_slots(-(arena.class().slots() as i64), 0);
        Ok(())
    }

    /// Frees the page at `address`, and with `prune` the empty tables on the way to it.
    /// Tells whether `table` lost an entry.
    fn unmap(
        &mut self,
        pool: &mut PagePool,
        table: PhysAddr,
        level: u32,
        address: VirtAddr,
        prune: bool,
    ) -> Result<bool, Fault> {
        let slot = sv39::slot(table, address, level);
        let pte = Pte(if level == 0 { self.read(slot)? } else { self.port.read(slot)? });
        if !pte.is_valid() || pte.is_leaf() != (level == 0) {
            return Ok(false);
        }
        if level > 0 {
            let shrank = self.unmap(pool, pte.address(), level - 1, address, prune)?;
            if !(prune && (shrank || level == 1) && self.is_empty(pte.address())?) {
                return Ok(false);
            }
        }
        pool.give(&mut self.port, pte.address())?;
        self.log.push(Event::Pooled(pte.address()));
        self.write(slot, 0)?;
        let (counter, swing) = match level {
            0 => (&mut self.stats.pages_released, &mut self.stats.swings.arenas),
            _ => (&mut self.stats.table_pages_released, &mut self.stats.swings.tables),
        };
        *counter += 1;
        swing.give();
        Ok(true)
    }

    fn is_empty(&mut self, table: PhysAddr) -> Result<bool, Fault> {
        let (entries, _) = self.port.bytes(table, PAGE_SIZE as usize)?.as_chunks();
        Ok(entries.iter().all(|&entry| !Pte(u64::from_le_bytes(entry)).is_valid()))
    }
}
