//! The seam for hardware that fills a region of each address space by itself, with a page table
//! of its own and pages from a pool. The kernel uses only what a guest kernel could.

use machine::hart::{Bus, Cause};
use machine::memory::{PhysAddr, Ram};

/// What the kernel needs to know of such hardware.
pub struct Driver {
    /// What messages call it.
    pub name: &'static str,
    /// The first two arguments of the `prctl` that turns it on. The third says where to put the region's bounds.
    pub prctl: [u64; 2],
    /// The CSRs of the region's start, its end, its table and a page of context. A write to any of
    /// them leaves all of the hardware's state in memory.
    pub context: [u16; 4],
    /// The CSRs of the pool's first page and of its length. Each page starts with the address of the next.
    pub pool: [u16; 2],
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
