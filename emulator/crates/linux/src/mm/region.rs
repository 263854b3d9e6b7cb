//! A process's region, and each hart's page pool, for the hardware that a [`Driver`] describes.

use std::ops::Range;

use machine::hart::Trap;
use machine::memory::sv39::Pte;

use super::{
    Fault, Frames, IN_RAM, Memory, Mm, PageTable, Protection, REGION, SpaceId, Use, pages,
    read_csr, write_csr,
};
use crate::{Access, Cost, Driver, Errno, Machine, PhysAddr, Ram};

/// A pool that released arenas have made longer than so many batches is cut back to one.
const POOL_LIMIT: u64 = 4;

/// The pages that the hardware is handed for an address space.
#[derive(Clone, Copy)]
pub struct RegionTables {
    pub(super) table: PageTable,
    context: PhysAddr,
    geometry: u64,
    driver: &'static Driver,
}

impl RegionTables {
    /// Frees every arena at once. No hart may have the region loaded.
    pub fn destroy(self, ram: &mut Ram, frames: &mut Frames) {
        self.table.scan(ram, frames);
        self.table.destroy(ram, frames);
        self.context_pages(ram).into_iter().for_each(|page| frames.release(page, Use::Kernel));
    }

    /// Where the first page of context links to the others.
    fn links(self) -> impl Iterator<Item = PhysAddr> {
        (self.driver.context_links)(self.geometry)
            .step_by(8)
            .map(move |offset| self.context + offset)
    }

    fn context_pages(self, ram: &Ram) -> Vec<PhysAddr> {
        let others = self.links().map(|link| PhysAddr(ram.read_u64(link).expect(IN_RAM)));
        [self.context].into_iter().chain(others).collect()
    }

    pub fn leaves(self, ram: &mut Ram, frames: &mut Frames) -> Vec<(u64, Pte)> {
        self.table.leaves(ram, frames, REGION)
    }

    /// Tells the hardware's statistics of arenas that have come (`sign` 1) or gone (-1) without it.
    pub fn recount(self, machine: &mut Machine, frames: &mut Frames, sign: i64) {
        let bus = &mut machine.bus;
        for (address, leaf) in self.leaves(&mut bus.ram, frames) {
            (self.driver.recount)(bus, address, leaf.address(), sign);
        }
    }
}

/// Points a hart's hardware at a region, or turns it off.
pub fn load(driver: &Driver, machine: &mut Machine, hart: usize, region: Option<RegionTables>) {
    let values = region
        .map_or([0; 4], |region| [REGION.start, REGION.end, region.table.root.0, region.context.0]);
    if let Some(region) = region.filter(|region| region.geometry != driver.geometry.1) {
        write_csr(machine, hart, driver.geometry.0, region.geometry);
    }
    for (number, value) in driver.context.into_iter().zip(values) {
        write_csr(machine, hart, number, value);
    }
}

impl Mm<'_> {
    pub fn geometry(&self, driver: &Driver) -> u64 {
        read_csr(self.machine, 0, driver.geometry.0)
    }

    /// Turns the hardware on for this address space, if it is not on yet.
    pub fn enable_region(&mut self, driver: &'static Driver) -> Result<(), Fault> {
        if self.space().region.is_some() {
            return Ok(());
        }
        let region = Some(self.new_tables(driver)?);
        self.space_mut().region = region;
        for hart in self.harts().collect::<Vec<_>>() {
            load(driver, self.machine, hart, region);
            self.machine.harts[hart].flush_tlb();
        }
        Ok(())
    }

    /// Gives `child` a copy of the region. The hardware writes headers by their physical address and
    /// knows no read-only leaf, so the pages are copied now rather than on a write.
    pub(super) fn copy_region(&mut self, child: SpaceId) -> Result<(), Fault> {
        let Some(region) = self.space().region else { return Ok(()) };
        // After this, memory has the whole truth.
        for hart in self.harts().collect::<Vec<_>>() {
            write_csr(self.machine, hart, region.driver.context[3], region.context.0);
        }
        let copy = self.new_tables(region.driver)?;
        self.memory.spaces[child].region = Some(copy);
        let copied = self.copy_arenas(region, copy);
        copy.recount(self.machine, &mut self.memory.frames, 1);
        copied
    }

    fn copy_arenas(&mut self, region: RegionTables, copy: RegionTables) -> Result<(), Fault> {
        let (ram, frames) = (&mut self.machine.bus.ram, &mut self.memory.frames);
        region.table.scan(ram, frames);
        let pages = copy.context_pages(ram);
        for (from, &to) in region.context_pages(ram).into_iter().zip(&pages) {
            frames.work.copy_page(from, to);
            ram.copy_page(from, to).expect(IN_RAM);
        }
        copy.links()
            .zip(&pages[1..])
            .for_each(|(link, page)| ram.write_u64(link, page.0).expect(IN_RAM));
        (copy.driver.adopt)(ram, copy.context);
        for (address, leaf) in region.leaves(ram, frames) {
            self.reserve(3)?;
            let (ram, frames) = (&mut self.machine.bus.ram, &mut self.memory.frames);
            let frame = frames.allocate_copy(ram, leaf.address(), Use::User)?;
            copy.table.set(ram, frames, address, Pte::new(frame, leaf.0 & Pte::FLAGS))?;
        }
        Ok(())
    }

    fn new_tables(&mut self, driver: &'static Driver) -> Result<RegionTables, Fault> {
        let geometry = self.geometry(driver);
        self.reserve(2 + (driver.context_links)(geometry).step_by(8).count() as u64)?;
        let (ram, frames) = (&mut self.machine.bus.ram, &mut self.memory.frames);
        let table = PageTable { root: frames.allocate_zeroed(ram, Use::Kernel)? };
        let tables = RegionTables {
            driver,
            geometry,
            table,
            context: frames.allocate_zeroed(ram, Use::Kernel)?,
        };
        for link in tables.links() {
            let page = frames.allocate_zeroed(ram, Use::Kernel)?;
            ram.write_u64(link, page.0).expect(IN_RAM);
        }
        Ok(tables)
    }

    /// Whether the hardware, rather than the kernel's page table, translates `address`.
    pub fn in_region(&self, address: u64) -> bool {
        self.space().region.is_some() && REGION.contains(&address)
    }

    /// Whether the hardware has given `address` a page.
    pub fn is_populated(&self, address: u64) -> bool {
        let region = self.space().region.filter(|_| self.in_region(address));
        region.is_some_and(|region| region.table.get(&self.machine.bus.ram, address).is_some())
    }

    /// Has it give each page of `range` one, and tells whether they all lie in live arenas.
    pub fn populate_region(&mut self, range: Range<u64>) -> bool {
        pages(range).all(|page| {
            self.is_populated(page)
                || self.in_region(page) && self.accessible(page, 1, Access::Load) == 1
        })
    }

    /// `mprotect` in the region. It lasts until the hardware releases the page.
    pub fn protect_region(
        &mut self,
        range: Range<u64>,
        protection: Protection,
    ) -> Result<(), Errno> {
        let region = self.space().region.filter(|_| self.populate_region(range.clone()));
        let region = region.ok_or(Errno::NOMEM)?;
        let bit = |access, bit| if protection.allows(access) { Pte::U | bit } else { 0 };
        let rights =
            bit(Access::Load, Pte::R) | bit(Access::Store, Pte::W) | bit(Access::Fetch, Pte::X);
        // The hardware takes an invalid leaf for a page that it has not populated, so `U` shuts one instead.
        let flags = region.driver.leaf_flags & !(Pte::U | Pte::W) | rights;
        let (ram, frames) = (&mut self.machine.bus.ram, &mut self.memory.frames);
        region.table.update(ram, frames, range.clone(), |_, _, old| Pte::new(old.address(), flags));
        self.shoot_down(range);
        Ok(())
    }

    /// Serves the pool-empty trap.
    pub fn refill_pool(&mut self, hart: usize) -> Result<(), Fault> {
        let [first, length] = self.memory.driver.ok_or(Fault::Unmapped)?.pool;
        // If this hart's pool is not quite empty, taking it back would only give it the same pages.
        let held = read_csr(self.machine, hart, length);
        self.reserve(1)?;
        let [mut head, mut count] = [first, length].map(|csr| read_csr(self.machine, hart, csr));
        let (ram, batch) = (&mut self.machine.bus.ram, self.memory.pool_batch);
        self.memory.on_pool(|frames| {
            frames.work.add(Cost::PoolRefill, 1);
            (0..batch.min(frames.available())).try_for_each(|_| {
                let frame = frames.allocate(Use::Pool)?;
                frames.work.touch(Cost::PoolRefill, Access::Store, frame, 8);
                ram.write_u64(frame, head).expect(IN_RAM);
                (head, count) = (frame.0, count + 1);
                Ok::<_, Fault>(())
            })
        })?;
        write_csr(self.machine, hart, first, head);
        write_csr(self.machine, hart, length, count);
        self.memory.counters.pool_refills += 1;
        if count > held { Ok(()) } else { Err(Fault::OutOfMemory) }
    }
}

impl Memory {
    /// Does `work` on the pages of the hardware, which a parameter can make free.
    pub(super) fn on_pool<T>(&mut self, work: impl FnOnce(&mut Frames) -> T) -> T {
        let unpaid = (!self.pays_for_pool).then(|| std::mem::take(&mut self.frames.work));
        let result = work(&mut self.frames);
        unpaid.into_iter().for_each(|unpaid| self.frames.work = unpaid);
        result
    }

    /// Whether the trap asks for [`Mm::refill_pool`].
    pub fn is_pool_empty(&self, trap: Trap) -> bool {
        self.driver.is_some_and(|driver| driver.pool_empty == trap.cause)
    }

    /// Takes back the pages that any hart's pool has too many of.
    pub fn trim_pools(&mut self, machine: &mut Machine) {
        let Some(&Driver { pool: [_, length], .. }) = self.driver else { return };
        for hart in 0..machine.harts.len() {
            if read_csr(machine, hart, length) > POOL_LIMIT * self.pool_batch {
                self.shrink_pool(machine, hart, self.pool_batch);
            }
        }
    }

    pub fn empty_pools(&mut self, machine: &mut Machine) {
        (0..machine.harts.len()).for_each(|hart| self.shrink_pool(machine, hart, 0));
    }

    fn shrink_pool(&mut self, machine: &mut Machine, hart: usize, keep: u64) {
        let Some(&Driver { pool: [first, length], .. }) = self.driver else { return };
        let (mut head, count) = (read_csr(machine, hart, first), read_csr(machine, hart, length));
        self.on_pool(|frames| {
            frames.work.add(Cost::PoolTakeBack, u64::from(count > keep));
            for _ in keep..count {
                let frame = PhysAddr(head);
                head = machine.bus.ram.read_u64(frame).expect(IN_RAM);
                frames.work.touch(Cost::PoolTakeBack, Access::Load, frame, 8);
                frames.release(frame, Use::Pool);
            }
        });
        write_csr(machine, hart, first, head);
        write_csr(machine, hart, length, count.min(keep));
    }
}
