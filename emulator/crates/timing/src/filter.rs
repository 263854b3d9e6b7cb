//! The fast filter: direct-mapped tables that say where a page is in a first-level TLB, and where a
//! line is in the L1 cache behind it. A hit in both is only counted and stamped.

use std::mem::offset_of;

use machine::memory::{PAGE_SIZE, VirtAddr};

use super::cache::{Cache, Entry};
use super::parameters::LINE;
use super::pipeline::{Calculator, Field, Op, Table, Test, field, outside};

pub const PAGES: usize = 256;
pub const LINES: usize = 2048;

/// Where an entry is in its cache, in bytes, which saves generated code a shift.
fn place_of(index: usize) -> u32 {
    (index * size_of::<Entry>()) as u32
}

#[derive(Clone, Copy)]
#[repr(align(32))]
pub struct Page {
    /// The virtual page's first address.
    pub start: u64,
    /// What translation adds to an address.
    pub delta: u64,
    pub place: u32,
}

/// No access is so badly aligned.
const NO_PAGE: Page = Page { start: u64::MAX, delta: 0, place: u32::MAX };

/// The fields of one filter, of its TLB and of its cache.
pub struct Side {
    start: Field,
    delta: Field,
    place: Field,
    lines: Field,
    clock: Field,
    tlb: Table,
    tlb_used: Field,
    cache: Table,
    key: Field,
    dirty: Field,
    used: Field,
    pub arrival: Field,
}

macro_rules! side {
    ($filter:ident, $cache:ident) => {{
        macro_rules! entry {
            ($type:ty: $name:ident) => {
                outside!($type: offset_of!(Entry, $name), |driver, index| {
                    &mut driver.shared.memory.private[driver.core.id].$cache.entries[index].$name
                })
            };
        }
        const ENTRIES: Table = Table { rows: 0, row_bytes: size_of::<Entry>(), address: None };
        Side {
            start: field!(u64: $filter.pages[Page].start),
            delta: field!(u64: $filter.pages[Page].delta),
            place: field!(u32: $filter.pages[Page].place),
            lines: field!(u32: $filter.lines[]),
            clock: field!(u64: $filter.clock),
            tlb: Table { address: Some(field!(u64: $filter.tlb_entries)), ..ENTRIES },
            tlb_used: outside!(u64: offset_of!(Entry, used), |driver, index| &mut driver.core.$filter.tlb.entries[index].used),
            cache: Table { address: Some(field!(u64: $filter.cache_entries)), ..ENTRIES },
            key: entry!(u64: key),
            dirty: entry!(bool: dirty),
            used: entry!(u64: used),
            arrival: entry!(u64: value),
        }
    }};
}

pub const FETCHES: Side = side!(fetches, l1i);
pub const DATA: Side = side!(data, l1d);
const PAGE_TABLE: Table = Table { rows: PAGES, row_bytes: size_of::<Page>(), address: None };
/// Its rows are numbers, so they go by their index.
const LINE_TABLE: Table = Table { rows: LINES, row_bytes: 1, address: None };

/// Requires an access to be aligned, and to hit in the TLB and the cache. Gives the line's entry.
#[inline(always)]
pub fn hit<C: Calculator>(
    c: &mut C,
    side: &Side,
    address: &C::Value,
    bytes: u8,
    write: bool,
) -> Option<C::Value> {
    let (page, mut line) = (c.row(PAGE_TABLE, address, PAGE_SIZE.ilog2()), c.get(address));
    c.apply(Op::And, &mut line, !(PAGE_SIZE - u64::from(bytes)));
    c.require(&line, Test::Equal, side.start.at(&page))?;
    c.assign(&mut line, side.delta.at(&page));
    c.apply(Op::Add, &mut line, address);
    c.apply(Op::Shr, &mut line, u64::from(LINE.ilog2()));
    let index = c.row(LINE_TABLE, &line, 0);
    let mut entry = c.look_up(side.lines, index);
    c.follow(side.cache, &mut entry);
    c.require(&line, Test::Equal, side.key.at(&entry))?;
    if write {
        c.require(side.dirty.at(&entry), Test::Unequal, 0)?;
    }
    let (mut page, mut stamp) = (c.look_up(side.place, page), line);
    c.follow(side.tlb, &mut page);
    c.assign(&mut stamp, side.clock);
    c.apply(Op::Add, &mut stamp, 1);
    c.set(side.clock, &stamp);
    c.set(side.used.at(&entry), &stamp);
    c.set(side.tlb_used.at(&page), &stamp);
    Some(entry)
}

/// A first-level TLB, and the filter before it and its L1 cache.
pub struct Filter {
    pub tlb: Cache,
    pub pages: [Page; PAGES],
    /// By physical line. These are only hints: the entry's key has the last word.
    pub lines: [u32; LINES],
    /// The latest stamp, in the TLB and the cache alike.
    pub clock: u64,
    /// The stamps that did not go to an access that the filter answered whole.
    other_stamps: u64,
    /// Accesses of which it knew only the page.
    pub page_hits: u64,
    /// The addresses of the TLB's and the cache's entries, for generated code.
    pub tlb_entries: u64,
    pub cache_entries: u64,
    enabled: bool,
}

impl Filter {
    pub fn new(tlb: Cache, enabled: bool) -> Self {
        Self {
            tlb,
            pages: [NO_PAGE; PAGES],
            lines: [0; LINES],
            clock: 0,
            other_stamps: 0,
            page_hits: 0,
            tlb_entries: 0,
            cache_entries: 0,
            enabled,
        }
    }

    /// Accesses that it answered whole.
    pub fn hits(&self) -> u64 {
        self.clock - self.other_stamps
    }

    /// Moves its counts into those of the TLB and of `cache`.
    pub fn hand_over_hits(&mut self, cache: &mut Cache) {
        cache.stats.accesses += self.hits();
        self.tlb.stats.accesses += self.hits() + std::mem::take(&mut self.page_hits);
        self.other_stamps = self.clock;
    }

    /// The stamp for one look-up in the TLB or the cache that goes past the filter.
    #[inline(always)]
    pub fn stamp(&mut self) -> u64 {
        self.other_stamps += 1;
        self.clock += 1;
        self.clock
    }

    /// The physical address, if the page is known.
    #[inline(always)]
    pub fn translate(&mut self, address: u64) -> Option<u64> {
        let page = self.pages[(address / PAGE_SIZE) as usize % PAGES];
        (page.start == VirtAddr(address).page().0).then(|| {
            self.page_hits += 1;
            self.tlb.entries[page.place as usize / size_of::<Entry>()].used = self.stamp();
            address.wrapping_add(page.delta)
        })
    }

    /// Records where the physical `line` is, which `cache` has just served.
    #[inline(always)]
    pub fn note_line(&mut self, cache: &Cache, line: u64) {
        self.lines[line as usize % LINES] = place_of(cache.latest);
    }

    /// Has the next access to `line` go past the filter.
    pub fn forget_line(&mut self, cache: &Cache, line: u64) {
        self.lines[line as usize % LINES] = place_of(cache.spare());
    }

    /// Records that the TLB's entry at `index` maps the page of `address` to `frame`.
    pub fn note_page(&mut self, address: u64, frame: u64, index: usize) {
        let (number, start) = (address / PAGE_SIZE, VirtAddr(address).page().0);
        let delta = frame.wrapping_sub(start);
        if self.enabled {
            self.pages[number as usize % PAGES] = Page { start, delta, place: place_of(index) };
        }
    }

    /// Forgets the entry that has just left the TLB. Its key starts with the number of its page.
    pub fn forget(&mut self, key: u64, is_superpage: bool) {
        let (index, own) = (self.tlb.latest, key as usize % PAGES);
        let pages = if is_superpage { &mut self.pages[..] } else { &mut self.pages[own..=own] };
        pages
            .iter_mut()
            .filter(|page| page.place == place_of(index))
            .for_each(|page| *page = NO_PAGE);
    }

    pub fn forget_all(&mut self) {
        self.pages.iter_mut().for_each(|page| page.start = NO_PAGE.start);
    }
}
