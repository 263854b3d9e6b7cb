//! The first thread's stack. It is mapped to its limit from the start, which costs nothing until it
//! is touched.

use std::ops::Range;

use super::{AddressSpace, Mm, PAGE_SIZE, Placement, USER, Vma};
use crate::Errno;

pub const USUAL_STACK: u64 = 8 << 20;
/// A stack with no limit gets the largest.
const SIZES: Range<u64> = 256 << 10..32 << 30;
/// Between the stack and the mappings at the start. It can grow into all but `GUARD` of that.
const GAP: u64 = 128 << 20;
const GUARD: u64 = 1 << 20;

fn size(limit: u64) -> u64 {
    limit.clamp(SIZES.start, SIZES.end) & !(PAGE_SIZE - 1)
}

impl AddressSpace {
    /// Whether an unmapped address lies between the mappings and the stack.
    pub fn is_below_stack(&self, address: u64) -> bool {
        (self.layout.ceiling..self.layout.stack).contains(&address)
    }

    /// The bytes that `range` has of the areas that `counts` picks. The stack is left out, as Linux
    /// counts only what it has grown to.
    pub fn bytes_of(&self, range: Range<u64>, counts: fn(&Vma) -> bool) -> u64 {
        let end = range.end.min(self.layout.stack);
        let parts = self.vmas.overlapping(range.start.min(end)..end);
        parts.filter(|(_, vma)| counts(vma)).map(|(part, _)| part.end - part.start).sum()
    }
}

impl Mm<'_> {
    /// Chooses where the stack and the mappings of a new program go.
    pub fn plan_stack(&mut self, limit: u64) {
        let layout = &mut self.space_mut().layout;
        layout.stack = USER.end - size(limit);
        layout.ceiling = layout.stack.min(USER.end - USUAL_STACK) - GAP;
    }

    pub fn map_stack(&mut self, vma: Vma) -> Result<u64, Errno> {
        let start = self.space().layout.stack;
        self.map(Placement::Exactly(start), USER.end - start, vma)
    }

    /// Follows a new limit, as far as other mappings and the pages in use allow.
    pub fn resize_stack(&mut self, limit: u64) {
        let (space, wanted) = (self.space(), USER.end - size(limit));
        let old = space.layout.stack;
        let Some(vma) = space.vmas.at(old).map(|(_, vma)| vma.clone()) else { return };
        let (start, moved) = if wanted < old {
            let below = space.vmas.overlapping(space.layout.ceiling..old).last();
            let floor = below.map_or(space.layout.ceiling, |(area, _)| area.end) + GUARD;
            let start = wanted.max(floor).min(old);
            (start, start < old && self.map(Placement::Exactly(start), old - start, vma).is_ok())
        } else {
            let used = space.pages(&self.machine.bus.ram, old..wanted).next();
            let start = used.map_or(wanted, |(page, _)| page);
            (start, start > old && self.unmap(old..start).is_ok())
        };
        if moved {
            self.space_mut().layout.stack = start;
        }
    }
}
