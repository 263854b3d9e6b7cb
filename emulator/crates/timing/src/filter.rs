//! The fast filter: direct-mapped tables that say where a page is in a first-level TLB, and where a
//! line is in the L1 cache behind it. A hit in both is only counted and stamped.

use machine::memory::PAGE_SIZE;

use super::cache::{Cache, Entry};
use super::parameters::LINE;

pub const PAGES: usize = 256;
pub const LINES: usize = 2048;

/// Where an entry is in its cache, in bytes, which saves generated code a shift.
#[derive(Clone, Copy)]
pub struct Place(u32);

impl Place {
    fn of(index: usize) -> Self {
        Self((index * size_of::<Entry>()) as u32)
    }

    #[inline(always)]
    fn index(self) -> usize {
        self.0 as usize / size_of::<Entry>()
    }
}

#[derive(Clone, Copy)]
#[repr(align(32))]
pub struct Page {
    /// The virtual page's number.
    pub number: u64,
    /// What translation adds to an address.
    pub delta: u64,
    pub place: Place,
}

const NO_PAGE: Page = Page { number: u64::MAX, delta: 0, place: Place(u32::MAX) };

/// A first-level TLB, and the filter before it and its L1 cache.
pub struct Filter {
    pub tlb: Cache,
    pub pages: [Page; PAGES],
    /// By physical line. These are only hints: the entry's key has the last word.
    pub lines: [Place; LINES],
    /// The latest stamp, in the TLB and the cache alike.
    pub clock: u64,
    /// The stamps that did not go to an access that the filter answered whole.
    other_stamps: u64,
    /// Accesses of which it knew only the page.
    pub page_hits: u64,
    /// The addresses of the TLB's and the cache's entries, for generated code.
    pub tlb_entries: usize,
    pub cache_entries: usize,
    enabled: bool,
}

impl Filter {
    pub fn new(tlb: Cache, enabled: bool) -> Self {
        Self {
            tlb,
            pages: [NO_PAGE; PAGES],
            lines: [Place(0); LINES],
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

    #[inline(always)]
    fn page(&self, address: u64) -> Option<Page> {
        let page = self.pages[(address / PAGE_SIZE) as usize % PAGES];
        (page.number == address / PAGE_SIZE).then_some(page)
    }

    /// The physical address, if the page is known.
    #[inline(always)]
    pub fn translate(&mut self, address: u64) -> Option<u64> {
        let page = self.page(address)?;
        self.page_hits += 1;
        self.tlb.entries[page.place.index()].used = self.stamp();
        Some(address.wrapping_add(page.delta))
    }

    /// When the data of an aligned access arrives, if it hits in the TLB and in `cache`.
    #[inline(always)]
    pub fn hit(&mut self, cache: &mut Cache, address: u64, write: bool) -> Option<u64> {
        let page = self.page(address)?;
        let line = address.wrapping_add(page.delta) / LINE;
        let entry = &mut cache.entries[self.lines[line as usize % LINES].index()];
        (entry.key == line && (entry.dirty || !write)).then(|| {
            self.clock += 1;
            (entry.used, self.tlb.entries[page.place.index()].used) = (self.clock, self.clock);
            entry.value
        })
    }

    /// Records where the physical `line` is, which `cache` has just served.
    #[inline(always)]
    pub fn note_line(&mut self, cache: &Cache, line: u64) {
        self.lines[line as usize % LINES] = Place::of(cache.latest);
    }

    /// Has the next access to `line` go past the filter.
    pub fn forget_line(&mut self, cache: &Cache, line: u64) {
        self.lines[line as usize % LINES] = Place::of(cache.spare());
    }

    /// Records that the TLB's entry at `index` maps the page of `address` to `frame`.
    pub fn note_page(&mut self, address: u64, frame: u64, index: usize) {
        let number = address / PAGE_SIZE;
        let delta = frame.wrapping_sub(number * PAGE_SIZE);
        if self.enabled {
            self.pages[number as usize % PAGES] = Page { number, delta, place: Place::of(index) };
        }
    }

    /// Forgets the entry that has just left the TLB. Its key starts with the number of its page.
    pub fn forget(&mut self, key: u64, is_superpage: bool) {
        let (index, own) = (self.tlb.latest, key as usize % PAGES);
        let pages = if is_superpage { &mut self.pages[..] } else { &mut self.pages[own..=own] };
        pages
            .iter_mut()
            .filter(|page| page.place.index() == index)
            .for_each(|page| *page = NO_PAGE);
    }

    pub fn forget_all(&mut self) {
        self.pages.iter_mut().for_each(|page| page.number = NO_PAGE.number);
    }
}
