//! What the unit does beyond a HOT hit, step by step, for the timing model to put a time on.

use std::cell::RefCell;

use isa_ext::{Arena, SizeClass};
use machine::memory::{PhysAddr, VirtAddr};

use super::context::Record;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// Of a page-table entry, or of a link in a header.
    Read(PhysAddr),
    Write(PhysAddr),
    /// A header was fetched in order to change it: the paper's BusRdX.
    Claimed(PhysAddr),
    /// Such a fetch took the header out of another hart's HOT.
    Invalidated(PhysAddr),
    /// A whole header was written, so its line need not be fetched.
    WrittenBack(PhysAddr),
    /// A hart's HOT entry used the list heads of its class.
    Heads {
        hart: usize,
        record: Record,
        class: SizeClass,
        changes: bool,
    },
    /// The last arena of a class left a hart's HOT to make room for another class.
    Evicted {
        hart: usize,
        class: SizeClass,
    },
    /// An arena took an entry of a hart's HOT. `top_slot` is its last live one.
    Entered {
        hart: usize,
        entry: usize,
        arena: Arena,
        header: PhysAddr,
        top_slot: Option<usize>,
    },
    /// The arena that enters takes the place of a full one, which the HOT could see coming.
    Replaced,
    /// A hart's HOT was emptied.
    Flushed {
        hart: usize,
    },
    /// A request went to the page allocator at the memory controller, and was answered.
    Request,
    /// The use of a class's bump pointer.
    Bump(Record),
    /// A page left the pool.
    Taken {
        page: PhysAddr,
        is_table: bool,
    },
    /// It now backs `address`, in the arena whose header is at `header`.
    Backed {
        arena: Arena,
        header: PhysAddr,
        address: VirtAddr,
        page: PhysAddr,
    },
    /// A page went back to the pool.
    Pooled(PhysAddr),
    /// Other harts were told to drop an arena's translations.
    Shootdown,
    /// Software was signalled to carry out this many batched frees.
    Handler {
        frees: u64,
    },
}

/// The model only looks at the machine, so it empties the log through a shared reference.
#[derive(Default)]
pub struct Log {
    pub enabled: bool,
    events: RefCell<Vec<Event>>,
}

impl Log {
    pub(super) fn push(&mut self, event: Event) {
        if self.enabled {
            self.events.get_mut().push(event);
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.events.borrow().is_empty()
    }

    pub fn any(&self, matches: impl FnMut(&Event) -> bool) -> bool {
        self.events.borrow().iter().any(matches)
    }

    pub fn take(&self) -> Vec<Event> {
        self.events.take()
    }
}
