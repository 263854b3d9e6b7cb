//! The layout of the context page, where an address space keeps its lists and bump pointers.

use isa_ext::{CLASSES, SizeClass};
use machine::memory::PhysAddr;

const BYTES_PER_CLASS: u64 = 32;

/// The two lists of a size class. An arena that no HOT holds is on exactly one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum List {
    Available = 0,
    Full = 8,
}

/// The page that `mctx` names. Each method gives the address of one 64-bit word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ContextPage(pub PhysAddr);

impl ContextPage {
    fn field(self, class: SizeClass, offset: u64) -> PhysAddr {
        self.0 + (class.index() as u64 * BYTES_PER_CLASS + offset)
    }

    /// Where both heads of a class start.
    pub fn heads(self, class: SizeClass) -> PhysAddr {
        self.field(class, 0)
    }

    /// The virtual address of the list's first arena, or 0.
    pub fn head(self, class: SizeClass, list: List) -> PhysAddr {
        self.field(class, list as u64)
    }

    /// The index in the lane at which the search for a new arena's place starts.
    pub fn bump(self, class: SizeClass) -> PhysAddr {
        self.field(class, 16)
    }

    /// The number of live arenas, which spares a full lane the search.
    pub fn live_arenas(self, class: SizeClass) -> PhysAddr {
        self.field(class, 24)
    }

    /// A bit for each hart that has walked this address space.
    pub fn walkers(self) -> PhysAddr {
        self.0 + CLASSES as u64 * BYTES_PER_CLASS
    }
}
