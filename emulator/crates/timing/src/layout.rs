//! Where generated code finds a core's fields, and the parameters that it builds in.

use std::mem::offset_of;

use super::cache::Entry;
use super::core::{Core, Unit};
use super::filter::{Filter, LINES, PAGES, Page, Place};
use super::lsq::{Half, WORDS, Word};
use super::predictor::{LOCAL_SHARE, RETURNS};
use super::probes::HINTS;
use super::queue::{Queue, SLIDE};
use super::{Driver, Kind, Timing};

// Generated code scales indices by these sizes, and indexes pages by one byte.
const _: () = assert!(size_of::<Place>() == 4 && size_of::<Page>() == 32 && PAGES == 256);
const _: () = assert!(size_of::<Word>() == 64 && WORDS == 256);

/// Offsets count from the middle of the integer registers' scoreboard, so that those fit a byte.
const ORIGIN: usize = offset_of!(Core, ready) + 128;

fn at(offset: usize) -> i32 {
    offset as i32 - ORIGIN as i32
}

#[derive(Clone, Copy)]
pub struct QueueLayout {
    pub vacancies: i32,
    /// From here on the queue needs a rewind.
    pub end: i32,
    pub next: i32,
    /// In bytes.
    pub size: i32,
}

#[derive(Clone, Copy)]
pub struct FilterLayout {
    /// These three are of the first page.
    pub number: i32,
    pub delta: i32,
    pub place: i32,
    pub lines: i32,
    pub clock: i32,
    pub tlb_entries: i32,
    pub cache_entries: i32,
}

#[derive(Clone, Copy)]
pub struct LsqLayout {
    pub loads: QueueLayout,
    pub stores: QueueLayout,
    /// These two are of the first word, and the next four of its first half.
    pub tag: i32,
    pub leaves: i32,
    pub addressed: i32,
    pub ready: i32,
    pub slot: i32,
    pub mask: i32,
    pub set_of: i32,
    pub sets: i32,
    pub store_interval: i32,
}

pub struct Layout {
    pub dispatch: i32,
    pub deadline: i32,
    pub ready: i32,
    pub commit: i32,
    units: i32,
    intervals: [u64; 4],
    pub fetch_line: i32,
    pub history: i32,
    pub branches: i32,
    pub mispredictions: i32,
    pub rob: QueueLayout,
    pub lsq: LsqLayout,
    pub fetches: FilterLayout,
    pub data: FilterLayout,
    pub local_histories: i32,
    pub local: i32,
    pub global: i32,
    pub outcomes: i32,
    pub returns: i32,
    pub depth: i32,
    pub hints: i32,
    pub local_mask: i32,
    pub global_mask: i32,
    /// Latencies.
    pub cycle: i32,
    pub l1d: i32,
    pub misprediction: i32,
    arithmetic: [(Kind, u64); 4],
}

impl Layout {
    pub const KEY: i8 = offset_of!(Entry, key) as i8;
    pub const ARRIVAL: i8 = offset_of!(Entry, value) as i8;
    pub const DIRTY: i8 = offset_of!(Entry, dirty) as i8;
    pub const USED: i8 = offset_of!(Entry, used) as i8;
    pub const SLIDE: i32 = SLIDE as i32;
    pub const LINE_MASK: i32 = LINES as i32 - 1;
    pub const HALF: i32 = size_of::<Half>() as i32;
    pub const RETURN_MASK: i32 = RETURNS as i32 - 1;
    pub const HINT_MASK: i32 = HINTS as i32 - 1;

    /// Where it stands when a unit is free, and how long an instruction takes it for.
    pub fn unit(&self, unit: Unit) -> (i32, i32) {
        (self.units + 8 * unit as i32, self.intervals[unit as usize] as i32)
    }

    /// The latency of an instruction that reaches no memory.
    pub fn latency(&self, kind: Kind) -> i32 {
        self.arithmetic
            .iter()
            .find(|(own, _)| *own == kind)
            .map_or(self.cycle, |&(_, ticks)| ticks as i32)
    }
}

impl QueueLayout {
    fn new(start: usize, queue: &Queue) -> Self {
        let vacancies = at(start + offset_of!(Queue, vacancies));
        Self {
            vacancies,
            end: vacancies + 8 * SLIDE as i32,
            next: at(start + offset_of!(Queue, next)),
            size: 8 * queue.size as i32,
        }
    }
}

impl LsqLayout {
    fn new(core: &Core) -> Self {
        let word = |offset: usize| at(offset_of!(Core, lsq.words) + offset);
        let half = |offset: usize| word(offset_of!(Word, halves) + offset);
        Self {
            loads: QueueLayout::new(offset_of!(Core, lsq.loads), &core.lsq.loads),
            stores: QueueLayout::new(offset_of!(Core, lsq.stores), &core.lsq.stores),
            tag: word(offset_of!(Word, tag)),
            leaves: word(offset_of!(Word, leaves)),
            addressed: half(offset_of!(Half, addressed)),
            ready: half(offset_of!(Half, ready)),
            slot: half(offset_of!(Half, slot)),
            mask: half(offset_of!(Half, mask)),
            set_of: at(offset_of!(Core, lsq.set_of)),
            sets: at(offset_of!(Core, lsq.sets)),
            store_interval: core.latencies.store_interval as i32,
        }
    }
}

impl FilterLayout {
    fn new(start: usize) -> Self {
        let page = |offset: usize| at(start + offset_of!(Filter, pages) + offset);
        Self {
            number: page(offset_of!(Page, number)),
            delta: page(offset_of!(Page, delta)),
            place: page(offset_of!(Page, place)),
            lines: at(start + offset_of!(Filter, lines)),
            clock: at(start + offset_of!(Filter, clock)),
            tlb_entries: at(start + offset_of!(Filter, tlb_entries)),
            cache_entries: at(start + offset_of!(Filter, cache_entries)),
        }
    }
}

impl Timing {
    /// All cores but a small one are alike, so they can share code.
    pub fn layout(&self) -> Layout {
        let core = &self.cores[0];
        let latencies = &core.latencies;
        Layout {
            dispatch: at(offset_of!(Core, dispatch)),
            deadline: at(offset_of!(Core, deadline)),
            ready: at(offset_of!(Core, ready)),
            commit: at(offset_of!(Core, commit)),
            units: at(offset_of!(Core, units)),
            intervals: latencies.intervals,
            fetch_line: at(offset_of!(Core, fetch_line)),
            history: at(offset_of!(Core, predictor.history)),
            branches: at(offset_of!(Core, predictor.stats.count)),
            mispredictions: at(offset_of!(Core, predictor.stats.mispredictions)),
            rob: QueueLayout::new(offset_of!(Core, rob), &core.rob),
            lsq: LsqLayout::new(core),
            fetches: FilterLayout::new(offset_of!(Core, fetches)),
            data: FilterLayout::new(offset_of!(Core, data)),
            local_histories: at(offset_of!(Core, predictor.local_histories)),
            local: at(offset_of!(Core, predictor.local)),
            global: at(offset_of!(Core, predictor.global)),
            outcomes: at(offset_of!(Core, predictor.outcomes)),
            returns: at(offset_of!(Core, predictor.returns)),
            depth: at(offset_of!(Core, predictor.depth)),
            hints: at(offset_of!(Core, hints)),
            local_mask: (core.predictor.mask / LOCAL_SHARE) as i32,
            global_mask: core.predictor.mask as i32,
            cycle: latencies.cycle as i32,
            l1d: latencies.l1d as i32,
            misprediction: latencies.misprediction as i32,
            arithmetic: [
                (Kind::Multiply, latencies.multiply),
                (Kind::Divide, latencies.divide),
                (Kind::Float, latencies.float),
                (Kind::FloatDivide, latencies.float_divide),
            ],
        }
    }
}

impl Driver<'_> {
    /// The address that the layout counts from. The core learns those of the tables outside it.
    #[inline]
    pub fn origin(&mut self) -> usize {
        let (core, caches) = (&mut *self.core, &mut self.shared.memory.private);
        let caches = &mut caches[core.id];
        for (filter, cache) in
            [(&mut core.fetches, &mut caches.l1i), (&mut core.data, &mut caches.l1d)]
        {
            filter.tlb_entries = filter.tlb.entries.as_mut_ptr().expose_provenance();
            filter.cache_entries = cache.entries.as_mut_ptr().expose_provenance();
        }
        core.hints = self.shared.probes.hints.as_ptr().expose_provenance();
        (&raw mut *core).expose_provenance() + ORIGIN
    }

    pub fn rewind_queues(&mut self) {
        self.core.rob.rewind();
        self.core.lsq.loads.rewind();
        self.core.lsq.stores.rewind();
    }
}
