//! The seam for hardware that fills a region of each address space by itself, with a page table
//! of its own and pages from a pool. The kernel uses only what a guest kernel could.

use std::ops::Range;

use machine::hart::{Bus, Cause};
use machine::memory::{PhysAddr, Ram};
use timing::parameters::Parameter;

/// What the kernel needs to know of such hardware.
pub struct Driver {
    /// What messages call it.
    pub name: &'static str,
    /// The option of the `prctl` that turns it on, the operation of a program that assumes the usual geometry,
    /// and that of one which asks. The third argument says where to put the region's bounds, and then the geometry.
    pub prctl: [u64; 3],
    /// The CSR of its geometry, which software has to write back, and the usual value.
    pub geometry: (u16, u64),
    /// For a geometry, the offsets of the words in the page of context that link to more such pages.
    pub context_links: fn(u64) -> Range<u64>,
    /// The CSRs of the region's start, its end, its table and a page of context. A write to any of
    /// them leaves all of the hardware's state in memory.
    pub context: [u16; 4],
    /// The CSRs of the pool's first page and of its length. Each page starts with the address of the next.
    pub pool: [u16; 2],
    /// The pages that the kernel adds to a pool at once.
    pub pool_batch: &'static Parameter,
    /// The switch without which the kernel's work on pools, and on freeing a region, takes no time.
    pub pool_cost: &'static Parameter,
    /// The trap that asks for more pages.
    pub pool_empty: Cause,
    /// The flags of the leaves in its table.
    pub leaf_flags: u64,
    /// Readies a copy of the page of context for a new process.
    pub adopt: fn(&mut Ram, PhysAddr),
    /// Hears that the kernel has copied (1) or freed (-1) the page at an address and a frame.
    pub recount: fn(&mut Bus, u64, PhysAddr, i64),
    /// Gives what it has done to the pool since the last call.
    pub take_swings: fn(&mut Bus) -> Swings,
}

/// How a count of pages has moved since the OS last looked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Swing {
    pub taken: u64,
    pub net: i64,
    /// The most that `net` has been.
    pub high: i64,
}

impl Swing {
    pub fn take(&mut self) {
        self.taken += 1;
        self.net += 1;
        self.high = self.high.max(self.net);
    }

    pub fn give(&mut self) {
        self.net -= 1;
    }
}

/// The pages that have left the pools and gone back to them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Swings {
    pub arenas: Swing,
    pub tables: Swing,
}
