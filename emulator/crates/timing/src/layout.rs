//! What generated code needs to know of a core, beyond the fields that the model names.

use std::mem::offset_of;

use super::core::{Constants, Core};
use super::pipeline::Line;
use super::queue::{Queue, SLIDE};
use super::{Driver, Timing};

#[derive(Clone, Copy)]
pub struct QueueLayout {
    /// Offsets in the core.
    pub vacancies: usize,
    pub next: usize,
    pub size: usize,
}

pub struct Layout {
    pub constants: Constants,
    queues: [QueueLayout; 3],
}

impl Layout {
    /// Generated code points at the middle of the integer registers' scoreboard, so that a byte reaches those.
    pub const ORIGIN: usize = offset_of!(Core, ready) + 128;
    /// From this index on, the reorder buffer needs [`Driver::rewind_queues`].
    pub const SLIDE: usize = SLIDE;

    pub fn queue(&self, line: Line) -> QueueLayout {
        self.queues[line as usize]
    }
}

impl Timing {
    /// All cores but a small one are alike, so they can share code.
    pub fn layout(&self) -> Layout {
        let core = &self.cores[0];
        let queues = [
            (offset_of!(Core, rob), &core.rob),
            (offset_of!(Core, lsq.loads), &core.lsq.loads),
            (offset_of!(Core, lsq.stores), &core.lsq.stores),
        ];
        let queues = queues.map(|(start, queue)| QueueLayout {
            vacancies: start + offset_of!(Queue, vacancies),
            next: start + offset_of!(Queue, next),
            size: queue.size,
        });
        Layout { constants: core.constants.clone(), queues }
    }
}

impl Driver<'_> {
    /// The address of [`Layout::ORIGIN`]. The core learns those of the tables outside it.
    #[inline]
    pub fn origin(&mut self) -> usize {
        let (core, caches) = (&mut *self.core, &mut self.shared.memory.private);
        let caches = &mut caches[core.id];
        for (filter, cache) in
            [(&mut core.fetches, &mut caches.l1i), (&mut core.data, &mut caches.l1d)]
        {
            filter.tlb_entries = filter.tlb.entries.as_mut_ptr().expose_provenance() as u64;
            filter.cache_entries = cache.entries.as_mut_ptr().expose_provenance() as u64;
        }
        core.hints = self.shared.probes.hints.as_ptr().expose_provenance() as u64;
        (&raw mut *core).expose_provenance() + Layout::ORIGIN
    }

    pub fn rewind_queues(&mut self) {
        self.core.rewind_queues();
    }
}
