//! The kernel's side of the Memento unit: a process's region, and each hart's page pool.
//!
//! It uses only what a guest kernel could: the CSRs, the pool's links, and the page table.

use isa_ext::Region;
use isa_ext::csr::{MCTX, MPOOL, MPOOLCNT, MPTR, MRE, MRS};

use super::frames::{Frames, Use};
use super::page_table::PageTable;
use super::{Fault, IN_RAM, Memory, Mm, REGION, SpaceId, read_csr, write_csr};
use crate::engine::Machine;
use crate::linux::work::Cost;
use crate::memento::{ContextPage, LEAF_FLAGS};
use crate::memory::sv39::Pte;
use crate::memory::{Access, PhysAddr, Ram};

/// Pages added on each pool-empty trap.
const POOL_BATCH: u64 = 64;
/// A pool that released arenas have made longer than this is cut back to one batch.
const POOL_LIMIT: u64 = 4 * POOL_BATCH;

/// The two pages that the unit is handed for an address space.
#[derive(Clone, Copy)]
pub struct RegionTables {
    table: PageTable,
    context: PhysAddr,
}

impl RegionTables {
    /// Frees every arena at once. No hart may have the region loaded.
    pub fn destroy(self, ram: &mut Ram, frames: &mut Frames) {
        self.table.scan(ram, frames);
        self.table.destroy(ram, frames);
        frames.release(self.context, Use::Kernel);
    }

    pub fn leaves(self, ram: &mut Ram, frames: &mut Frames) -> Vec<(u64, Pte)> {
        self.table.leaves(ram, frames, REGION)
    }

    /// Tells the unit's statistics of arenas that have come (`sign` 1) or gone (-1) without it.
    pub fn recount(self, machine: &mut Machine, frames: &mut Frames, sign: i64) {
        let region = Region::new(REGION.start, REGION.end).expect("the region is a valid one");
        let bus = &mut machine.bus;
        for (address, leaf) in self.leaves(&mut bus.ram, frames) {
            bus.memento.recount(&bus.ram, region, address, leaf.address(), sign);
        }
    }
}

/// Points a hart's unit at a region, or turns it off. The first write flushes the HOT.
pub fn load(machine: &mut Machine, hart: usize, region: Option<RegionTables>) {
    let values = region.map_or([0; 4], |region| {
        [REGION.start, REGION.end, region.table.root().0, region.context.0]
    });
    for (number, value) in [MRS, MRE, MPTR, MCTX].into_iter().zip(values) {
        write_csr(machine, hart, number, value);
    }
}

impl Mm<'_> {
    /// Turns the unit on for this address space, if it is not on yet.
    pub fn enable_region(&mut self) -> Result<(), Fault> {
        if self.space().region.is_some() {
            return Ok(());
        }
        let region = Some(self.new_tables()?);
        self.space_mut().region = region;
        for hart in self.harts().collect::<Vec<_>>() {
            load(self.machine, hart, region);
            self.machine.harts[hart].flush_tlb();
        }
        Ok(())
    }

    /// Gives `child` a copy of the region. The unit writes headers by their physical address and
    /// knows no read-only leaf, so the pages are copied now rather than on a write.
    pub(super) fn copy_region(&mut self, child: SpaceId) -> Result<(), Fault> {
        let Some(region) = self.space().region else { return Ok(()) };
        // This flushes the HOTs, after which memory has the whole truth.
        for hart in self.harts().collect::<Vec<_>>() {
            write_csr(self.machine, hart, MCTX, region.context.0);
        }
        let copy = self.new_tables()?;
        self.memory.spaces[child].region = Some(copy);
        let copied = self.copy_arenas(region, copy);
        copy.recount(self.machine, &mut self.memory.frames, 1);
        copied
    }

    fn copy_arenas(&mut self, region: RegionTables, copy: RegionTables) -> Result<(), Fault> {
        let (ram, frames) = (&mut self.machine.bus.ram, &mut self.memory.frames);
        region.table.scan(ram, frames);
        frames.work.copy_page(region.context, copy.context);
        ram.copy_page(region.context, copy.context).expect(IN_RAM);
        ram.write_u64(ContextPage(copy.context).walkers(), 0).expect(IN_RAM);
        for (address, leaf) in region.leaves(ram, frames) {
            self.reserve(3)?;
            let (ram, frames) = (&mut self.machine.bus.ram, &mut self.memory.frames);
            let frame = frames.allocate_copy(ram, leaf.address(), Use::User)?;
            copy.table.set(ram, frames, address, Pte::new(frame, LEAF_FLAGS))?;
        }
        Ok(())
    }

    fn new_tables(&mut self) -> Result<RegionTables, Fault> {
        self.reserve(2)?;
        let (ram, frames) = (&mut self.machine.bus.ram, &mut self.memory.frames);
        let table = PageTable::new(frames.allocate_zeroed(ram, Use::Kernel)?);
        Ok(RegionTables { table, context: frames.allocate_zeroed(ram, Use::Kernel)? })
    }

    /// Whether the unit, rather than the kernel's page table, translates `address`.
    pub fn in_region(&self, address: u64) -> bool {
        self.space().region.is_some() && REGION.contains(&address)
    }

    /// Serves the pool-empty trap. The unit zeroes each page as it takes it.
    pub fn refill_pool(&mut self, hart: usize) -> Result<(), Fault> {
        // If this hart's pool is not quite empty, taking it back would only give it the same pages.
        let held = read_csr(self.machine, hart, MPOOLCNT);
        self.reserve(1)?;
        let (mut head, mut count) =
            (read_csr(self.machine, hart, MPOOL), read_csr(self.machine, hart, MPOOLCNT));
        for _ in 0..POOL_BATCH.min(self.memory.frames.available()) {
            let frame = self.memory.frames.allocate(Use::Pool)?;
            self.memory.frames.work.touch(Cost::PoolRefill, Access::Store, frame, 8);
            self.machine.bus.ram.write_u64(frame, head).expect(IN_RAM);
            (head, count) = (frame.0, count + 1);
        }
        write_csr(self.machine, hart, MPOOL, head);
        write_csr(self.machine, hart, MPOOLCNT, count);
        self.memory.counters.pool_refills += 1;
        self.memory.frames.work.add(Cost::PoolRefill, 1);
        if count > held { Ok(()) } else { Err(Fault::OutOfMemory) }
    }
}

impl Memory {
    /// Takes back the pages that any hart's pool has too many of.
    pub fn trim_pools(&mut self, machine: &mut Machine) {
        for hart in 0..machine.harts.len() {
            if read_csr(machine, hart, MPOOLCNT) > POOL_LIMIT {
                self.shrink_pool(machine, hart, POOL_BATCH);
            }
        }
    }

    pub fn shrink_pool(&mut self, machine: &mut Machine, hart: usize, keep: u64) {
        let (mut head, count) = (read_csr(machine, hart, MPOOL), read_csr(machine, hart, MPOOLCNT));
        self.frames.work.add(Cost::PoolTakeBack, u64::from(count > keep));
        for _ in keep..count {
            let frame = PhysAddr(head);
            head = machine.bus.ram.read_u64(frame).expect(IN_RAM);
            self.frames.work.touch(Cost::PoolTakeBack, Access::Load, frame, 8);
            self.frames.release(frame, Use::Pool);
        }
        write_csr(machine, hart, MPOOL, head);
        write_csr(machine, hart, MPOOLCNT, count.min(keep));
    }
}
