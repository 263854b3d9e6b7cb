//! The layout of the context page, where an address space keeps its lists and bump pointers.

use isa_ext::{CLASSES, Geometry, SizeClass};
use machine::memory::{AccessFault, PAGE_SIZE, PhysAddr, Port};

const BYTES_PER_CLASS: u64 = 32;

/// The two lists of a size class. An arena that no HOT holds is on exactly one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum List {
    Available = 0,
    Full = 8,
}

/// The page that `mctx` names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ContextPage(pub PhysAddr);

/// The words of one class. Each method gives the address of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record(pub PhysAddr);

impl ContextPage {
    /// None if it lies in a further page that the OS has not linked.
    #[inline]
    pub fn record(self, port: &mut Port, class: SizeClass) -> Result<Option<Record>, AccessFault> {
        let offset = class.index() as u64 * BYTES_PER_CLASS;
        let Some(beyond) = offset.checked_sub(CLASSES as u64 * BYTES_PER_CLASS) else {
            return Ok(Some(Record(self.0 + offset)));
        };
        let link =
            port.read(self.0 + (Geometry::PAPER.context_links().start + beyond / PAGE_SIZE * 8))?;
        Ok((link != 0).then(|| Record(PhysAddr(link).page() + beyond % PAGE_SIZE)))
    }

    /// A bit for each hart that has walked this address space.
    pub fn walkers(self) -> PhysAddr {
        self.0 + CLASSES as u64 * BYTES_PER_CLASS
    }
}

impl Record {
    /// The virtual address of the list's first arena, or 0.
    pub fn head(self, list: List) -> PhysAddr {
        self.0 + list as u64
    }

    /// The index in the lane at which the search for a new arena's place starts.
    pub fn bump(self) -> PhysAddr {
        self.0 + 16
    }

    /// Its low half counts the live arenas, which spares a full lane the search. Its high half counts
    /// the empty ones on the available list, if any are to be kept.
    pub fn counts(self) -> PhysAddr {
        self.0 + 24
    }
}
