//! Guest memory as the kernel manages it: frames, page tables, mappings and faults.
//!
//! [`Memory`] is the state that all processes share. Work on one address space goes through
//! [`Mm`], which borrows that state and the machine together.

mod cache;
mod fault;
mod fork;
mod frames;
mod huge;
mod images;
mod inspect;
mod mapping;
mod metadata;
mod page_table;
mod region;
mod resident;
mod shared_file;
mod sharing;
mod shifts;
mod stack;
mod user;
mod vma;

use std::ops::Range;

use cache::PageCache;
pub use cache::{Object, Source};
pub use fault::Fault;
use frames::{Frames, Use};
pub use huge::HugePages;
use machine::isa::csr;
use machine::memory::{PAGE_SIZE, PhysAddr, Ram, VirtAddr, sv39};
pub use mapping::Placement;
use page_table::PageTable;
use region::RegionTables;
use resident::Resident;
pub use sharing::{FilePages, Mapped};
pub use shifts::Shifts;
pub use stack::USUAL_STACK;
use timing::parameters::Parameter;
use vma::VmaMap;
pub use vma::{Advice, Backing, Protection, Vma};

use super::heap::HeapState;
use super::shared::{Id, Shared};
use super::watch::{Functions, Packing, Parked};
use super::work::{Cost, Work};
use super::{Driver, Machine};
use crate::census::Objects;
use crate::stats::OsStats;

/// The addresses that a program may map.
pub const USER: Range<u64> = PAGE_SIZE..1 << 38;
/// The region of a [`Driver`]. Mappings keep out of it if they can, so that a program's other
/// addresses are the same with the hardware and without it.
pub const REGION: Range<u64> = 64 << 30..128 << 30;

/// Past this many pages, emptying a TLB is cheaper than searching it for each.
const MAX_PAGE_FLUSHES: u64 = 32;

pub type SpaceId = Id<AddressSpace>;

#[derive(Clone)]
pub struct AddressSpace {
    table: PageTable,
    pub vmas: VmaMap,
    /// Present once the process has turned the hardware on.
    region: Option<RegionTables>,
    pub resident: Resident,
    /// How many mappings the kernel's metadata has been counted for.
    mappings: usize,
    /// From the start of the heap to the program break.
    pub brk: Range<u64>,
    pub layout: images::Layout,
    pub functions: Functions,
    pub objects: Objects,
    pub packing: Packing,
    pub parked: Parked,
    pub heap: HeapState,
    /// As the program got it, for debuggers.
    pub auxiliary_vector: Vec<u8>,
}

pub struct Memory {
    pub spaces: Shared<AddressSpace>,
    pub frames: Frames,
    pub cache: PageCache,
    /// The events so far. `Kernel::os_stats` adds the sizes and the costs.
    pub counters: OsStats,
    pub region_pages_released: u64,
    has_shrunk: bool,
    pub shifts: Shifts,
    pub driver: Option<&'static Driver>,
    /// Pages added on each pool-empty trap.
    pool_batch: u64,
    /// Whether the work on the hardware's pages takes time.
    pays_for_pool: bool,
    /// The space in each hart's CSRs, which counts as a user of it. It stays there while the
    /// hart idles, so a thread that sleeps and wakes costs the hardware no flush.
    loaded: Vec<Option<SpaceId>>,
}

impl Memory {
    pub fn new(machine: &Machine, shifts: Shifts, driver: Option<&'static Driver>) -> Self {
        let value = |parameter: &'static Parameter| {
            machine.timing.as_ref().map_or(parameter.default, |own| own.config().get(parameter))
        };
        Self {
            spaces: Shared::default(),
            frames: Frames::new(machine.bus.ram.size(), Work::new(machine.timing.is_some())),
            cache: PageCache::default(),
            counters: OsStats::default(),
            region_pages_released: 0,
            has_shrunk: false,
            shifts,
            driver,
            pool_batch: driver.map_or(0, |driver| value(driver.pool_batch)),
            pays_for_pool: driver.is_none_or(|driver| value(driver.pool_cost) != 0),
            loaded: vec![None; machine.harts.len()],
        }
    }

    /// An empty address space, with one user.
    pub fn create_space(&mut self, ram: &mut Ram) -> Result<SpaceId, Fault> {
        self.reserve(1)?;
        Ok(self.spaces.insert(AddressSpace {
            table: PageTable { root: self.frames.allocate_zeroed(ram, Use::Kernel)? },
            vmas: VmaMap::default(),
            region: None,
            resident: Resident::default(),
            mappings: 0,
            brk: 0..0,
            layout: images::Layout::default(),
            functions: Functions::default(),
            objects: Objects::default(),
            packing: Packing::default(),
            parked: Parked::default(),
            heap: HeapState::default(),
            auxiliary_vector: Vec::new(),
        }))
    }

    /// Drops one user of the space. The last one frees all its memory, the region's too.
    pub fn release_space(&mut self, machine: &mut Machine, id: SpaceId) {
        let Some(space) = self.spaces.release(id) else { return };
        self.frames.count_mappings(-(space.mappings as i64));
        if let Some(region) = space.region {
            self.on_pool(|frames| region.recount(machine, frames, -1));
        }
        let ram = &mut machine.bus.ram;
        space.table.destroy(ram, &mut self.frames);
        if let Some(region) = space.region {
            self.on_pool(|frames| region.destroy(ram, frames));
        }
        if space.vmas.overlapping(USER).any(|(_, vma)| vma.writes_back()) {
            self.cache.clean_unmapped(ram, &self.frames);
        }
        drop(space.vmas);
        self.cache.forget_unused(ram, &mut self.frames);
    }

    /// The memory half of a context switch: `satp` and the hardware's CSRs.
    pub fn switch(&mut self, machine: &mut Machine, hart: usize, to: Option<SpaceId>) {
        if self.loaded[hart] == to {
            return;
        }
        machine.leave_space(hart);
        let space = to.map(|id| &self.spaces[id]);
        if let Some(driver) = self.driver {
            region::load(driver, machine, hart, space.and_then(|space| space.region));
        }
        let satp = space.map_or(0, |space| sv39::satp(space.table.root, 0));
        write_csr(machine, hart, csr::SATP, satp);
        machine.harts[hart].flush_tlb();
        let to = to.map(|id| self.spaces.share(id));
        if let Some(old) = std::mem::replace(&mut self.loaded[hart], to) {
            self.release_space(machine, old);
        }
    }

    /// The users of a space that are not harts.
    pub fn threads_in(&self, id: SpaceId) -> usize {
        self.spaces.users(id) - self.loaded.iter().filter(|&&loaded| loaded == Some(id)).count()
    }

    pub fn is_loaded(&self, hart: usize, id: SpaceId) -> bool {
        self.loaded[hart] == Some(id)
    }

    /// A hart that has the space loaded.
    pub fn hart_with(&self, id: SpaceId) -> Option<usize> {
        self.loaded.iter().position(|&loaded| loaded == Some(id))
    }

    /// Takes the space off every hart, so that it can be freed.
    pub fn unload(&mut self, machine: &mut Machine, id: SpaceId) {
        while let Some(hart) = self.hart_with(id) {
            self.switch(machine, hart, None);
        }
    }

    /// Makes sure of `count` free frames, at the cost of cached pages that nobody maps.
    fn reserve(&mut self, count: u64) -> Result<(), Fault> {
        if self.frames.available() < count {
            self.cache.evict(&mut self.frames);
        }
        if self.frames.available() < count { Err(Fault::OutOfMemory) } else { Ok(()) }
    }
}

/// One address space, with all that it takes to change it.
pub struct Mm<'a> {
    pub memory: &'a mut Memory,
    pub machine: &'a mut Machine,
    pub id: SpaceId,
}

impl Mm<'_> {
    pub fn space(&self) -> &AddressSpace {
        &self.memory.spaces[self.id]
    }

    pub fn space_mut(&mut self) -> &mut AddressSpace {
        &mut self.memory.spaces[self.id]
    }

    /// The harts that have this space loaded.
    fn harts(&self) -> impl Iterator<Item = usize> {
        (0..self.memory.loaded.len()).filter(|&hart| self.memory.loaded[hart] == Some(self.id))
    }

    /// Makes every hart forget its translations of `range`.
    fn shoot_down(&mut self, range: Range<u64>) {
        let others = self.harts().filter(|&hart| hart != self.machine.last_hart()).count();
        self.memory.frames.work.add(Cost::Shootdown, others as u64);
        for (hart, loaded) in self.machine.harts.iter_mut().zip(&self.memory.loaded) {
            if *loaded != Some(self.id) {
                continue;
            }
            if range.end - range.start > MAX_PAGE_FLUSHES * PAGE_SIZE {
                hart.flush_tlb();
            } else {
                pages(range.clone()).for_each(|page| hart.flush_page(VirtAddr(page)));
            }
        }
    }

    /// Like [`Self::reserve_quietly`], and as a last resort shrinks huge pages.
    fn reserve(&mut self, count: u64) -> Result<(), Fault> {
        self.reserve_quietly(count).or_else(|_| {
            self.memory.shrink_huge_pages(self.machine);
            self.memory.reserve(count)
        })
    }

    /// Like [`Memory::reserve`], and empties the hardware's pools if need be. It changes no leaf.
    fn reserve_quietly(&mut self, count: u64) -> Result<(), Fault> {
        self.memory.reserve(count).or_else(|_| {
            self.memory.empty_pools(self.machine);
            self.memory.reserve(count)
        })
    }
}

/// The start of each page in a page-aligned range.
fn pages(range: Range<u64>) -> impl Iterator<Item = u64> {
    range.step_by(PAGE_SIZE as usize)
}

/// Why frame addresses need no check: they come from [`Frames`] or from tables that no user
/// page overlaps.
const IN_RAM: &str = "the kernel's frames lie in RAM";

fn frame_bytes(ram: &mut Ram, frame: PhysAddr) -> &mut [u8] {
    ram.bytes_mut(frame, PAGE_SIZE as usize).expect(IN_RAM)
}

fn write_csr(machine: &mut Machine, hart: usize, number: u16, value: u64) {
    machine.harts[hart].write_csr(&mut machine.bus, number, value).expect("the CSR exists");
}

fn read_csr(machine: &Machine, hart: usize, number: u16) -> u64 {
    machine.harts[hart].read_csr(&machine.bus, number).expect("the CSR exists")
}
