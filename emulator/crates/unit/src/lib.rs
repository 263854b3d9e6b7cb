//! The Memento unit, after section 3 of "Memento: Architectural Support for Ephemeral Memory
//! Management in Serverless Environments": the object allocator with its HOT, and the page
//! allocator. `docs/isa.md` is its contract.
//!
//! Arena headers lie in pages that the program can write, so nothing read from one is trusted.

mod blueprint;
mod census;
mod context;
mod driver;
mod extension;
mod header;
mod hot;
mod inspect;
mod instructions;
#[cfg(test)]
mod kernel_test;
mod lists;
mod log;
#[cfg(test)]
mod model_test;
mod monitor;
mod object_allocator;
mod page_allocator;
pub mod parameters;
mod pool;
mod remote;
mod stats;
#[cfg(feature = "studies")]
pub mod studies;
mod timer;

use isa_ext::{Arena, Geometry, Region, csr};
use machine::memory::{AccessFault, PhysAddr, Port, VirtAddr};

pub use self::blueprint::Blueprint;
pub use self::context::ContextPage;
pub use self::extension::DESIGN;
use self::hot::Hot;
pub use self::inspect::{Home, Place};
pub use self::log::Event;
use self::log::Log;
use self::object_allocator::ObjectAllocator;
pub use self::page_allocator::LEAF_FLAGS;
use self::page_allocator::{PageAllocator, Space};
use self::pool::PagePool;
use self::remote::Batching;
pub use self::stats::{Stats, little_use};

/// The most harts that can share an address space: a word records which have walked it.
pub const MAX_HARTS: usize = 64;

/// Why an operation of the unit traps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    PoolEmpty,
    InvalidFree,
    /// The address of the arena at fault.
    CorruptArena(u64),
    /// The OS pointed the unit at something other than RAM that S mode may use.
    Access,
}

impl From<AccessFault> for Fault {
    fn from(_: AccessFault) -> Self {
        Self::Access
    }
}

/// One hart's CSRs and HOT.
struct PerHart {
    mrs: u64,
    mre: u64,
    mptr: u64,
    mctx: u64,
    /// The geometry that software expects.
    mgeom: u64,
    pool: PagePool,
    /// What the first five CSRs describe, if they turn the unit on.
    space: Option<Space>,
    hot: Hot,
}

pub struct Unit {
    pub stats: Stats,
    pub log: Log,
    /// What the latest `obj.alloc` returned, for the timing model.
    pub latest_object: u64,
    blueprint: Blueprint,
    harts: Vec<PerHart>,
    batching: Option<Batching>,
    has_refused: bool,
}

impl Unit {
    pub fn new(harts: usize, blueprint: Blueprint) -> Self {
        assert!(harts <= MAX_HARTS);
        let reset = |_| PerHart {
            mrs: 0,
            mre: 0,
            mptr: 0,
            mctx: 0,
            mgeom: Geometry::PAPER.word(),
            pool: PagePool::default(),
            space: None,
            hot: Hot::new(blueprint),
        };
        let harts = (0..harts).map(reset).collect();
        let (stats, log) = (Stats::default(), Log::default());
        Self { stats, log, latest_object: 0, blueprint, harts, batching: None, has_refused: false }
    }

    /// Leaves frees of another hart's objects to software, in batches of `size`.
    pub fn batch_remote_frees(&mut self, size: usize) {
        self.batching = Some(Batching::new(size, self.harts.len()));
    }

    pub fn csr(&self, hart: usize, number: u16) -> Option<u64> {
        let unit = &self.harts[hart];
        Some(match number {
            csr::MRS => unit.mrs,
            csr::MRE => unit.mre,
            csr::MPTR => unit.mptr,
            csr::MCTX => unit.mctx,
            csr::MGEOM => self.blueprint.geometry.word(),
            csr::MPOOL => unit.pool.head,
            csr::MPOOLCNT => unit.pool.count,
            _ => return None,
        })
    }

    pub fn set_csr(&mut self, hart: usize, port: Port, number: u16, value: u64) -> Option<()> {
        self.csr(hart, number)?;
        if !matches!(number, csr::MPOOL | csr::MPOOLCNT)
            && let Some(mut allocator) = self.object_allocator(hart, port)
        {
            allocator.flush();
        }
        let unit = &mut self.harts[hart];
        *match number {
            csr::MRS => &mut unit.mrs,
            csr::MRE => &mut unit.mre,
            csr::MPTR => &mut unit.mptr,
            csr::MCTX => &mut unit.mctx,
            csr::MGEOM => &mut unit.mgeom,
            csr::MPOOL => &mut unit.pool.head,
            _ => &mut unit.pool.count,
        } = value;
        let geometry = self.blueprint.geometry;
        unit.space = Space::new([unit.mrs, unit.mre, unit.mptr, unit.mctx], geometry);
        if unit.space.take_if(|_| unit.mgeom != geometry.word()).is_some()
            && !std::mem::replace(&mut self.has_refused, true)
        {
            machine::warn!(
                "the Memento unit stays off, since the guest expects another geometry: \
                 have it write mgeom back, or leave those parameters at their defaults"
            );
        }
        Some(())
    }

    /// The hart's region, if its unit is on.
    #[inline]
    pub fn region(&self, hart: usize) -> Option<Region> {
        Some(self.harts.get(hart)?.space?.region)
    }

    /// The root that a walk for `address` starts from, if the address is in the hart's region.
    #[inline]
    pub fn root(&self, hart: usize, address: VirtAddr) -> Option<PhysAddr> {
        let space = self.harts[hart].space?;
        space.region.contains(address.0).then_some(space.root)
    }

    #[inline]
    fn hot(&self, hart: usize) -> &Hot {
        &self.harts[hart].hot
    }

    /// `obj.alloc`, if it hits in the HOT.
    #[inline(always)]
    pub fn alloc_hit(&mut self, hart: usize, size: u64) -> Option<u64> {
        let object = self.harts.get_mut(hart)?.hot.alloc(size)?;
        self.stats.count_alloc();
        self.stats.hot_alloc_hits += 1;
        self.latest_object = object;
        Some(object)
    }

    /// `obj.free`, if it is valid and hits in the HOT.
    #[inline(always)]
    pub fn free_hit(&mut self, hart: usize, pointer: u64) -> Option<()> {
        let class = self.region(hart)?.class_of(pointer)?;
        self.harts.get_mut(hart)?.hot.free(class, pointer)?;
        self.stats.frees += 1;
        self.stats.hot_free_hits += 1;
        Some(())
    }

    /// `obj.alloc` after [`Self::alloc_hit`] failed. 0 leaves the request to software.
    pub fn alloc_miss(&mut self, hart: usize, port: Port, size: u64) -> Result<u64, Fault> {
        let allocator = self.object_allocator(hart, port);
        self.latest_object = allocator.map_or(Ok(0), |mut allocator| allocator.alloc(size))?;
        Ok(self.latest_object)
    }

    /// `obj.free` after [`Self::free_hit`] failed. It returns the arena that it released, whose
    /// translations every hart must drop.
    pub fn free_miss(
        &mut self,
        hart: usize,
        port: Port,
        pointer: u64,
    ) -> Result<Option<Arena>, Fault> {
        self.object_allocator(hart, port).ok_or(Fault::InvalidFree)?.free(pointer)
    }

    /// The unit's part in a walk for an `address` in the region: if that lies in a live arena,
    /// it has a page afterwards.
    pub fn walk(&mut self, hart: usize, port: Port, address: VirtAddr) -> Result<(), Fault> {
        let unit = &mut self.harts[hart];
        let Some(space) = unit.space else { return Ok(()) };
        PageAllocator { space, hart, port, stats: &mut self.stats, log: &mut self.log }
            .walk(&mut unit.pool, address)
    }

    fn object_allocator<'a>(
        &'a mut self,
        hart: usize,
        port: Port<'a>,
    ) -> Option<ObjectAllocator<'a>> {
        let space = self.harts[hart].space?;
        let pages = PageAllocator { space, hart, port, stats: &mut self.stats, log: &mut self.log };
        Some(ObjectAllocator {
            pages,
            harts: &mut self.harts,
            batching: &mut self.batching,
            keep_empty: self.blueprint.keep_empty,
        })
    }
}
