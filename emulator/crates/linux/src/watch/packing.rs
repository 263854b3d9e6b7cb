//! How tightly an allocator packs its small objects, seen from outside: of the pages that hold any,
//! the share that no object uses. Unlike the unit's count of slots, this suits every allocator.

use machine::memory::PAGE_SIZE;
use rustc_hash::FxHashMap;

use super::sorted::Sorted;
use crate::census::MAX_SMALL_BYTES;
use crate::stats::SmallObjectStats;

/// Sizes are rounded up to this, as the unit's size classes are.
const WORD: u64 = 8;
/// A mark is an object's address in words, above the bit `TAIL` and its size in words.
const ADDRESS_SHIFT: u32 = 29;
/// A tail stands for an object's bytes in its last page, so each page can be summed on its own.
const TAIL: u64 = 1 << 28;
/// No small object shares the last page of a larger one, which has a mapping to itself.
const MAX_SIZE: u64 = (TAIL - 1) * WORD;
const MARKS_PER_PAGE: u64 = (PAGE_SIZE / WORD) << ADDRESS_SHIFT;
/// A page with this many marks stays open. With fewer, its entry would outweigh them.
const CROWD: usize = 12;
/// So many more pages may be open, for being in use.
const SPARE: usize = 2048;

/// The least mark at `address`, if an object can be there.
fn mark(address: u64) -> Option<u64> {
    (address / WORD).checked_mul(1 << ADDRESS_SHIFT).filter(|_| address.is_multiple_of(WORD))
}

/// Whether the mark's object is large, and how many of its bytes lie in the mark's page.
fn share(mark: u64) -> (usize, u64) {
    let (address, size) = ((mark >> ADDRESS_SHIFT) * WORD, mark % TAIL * WORD);
    let room = PAGE_SIZE - address % PAGE_SIZE;
    // A tail lies at its object's last word.
    let bytes = if mark & TAIL == 0 { size.min(room) } else { PAGE_SIZE - room + WORD };
    (usize::from(size > MAX_SMALL_BYTES), bytes)
}

/// An open page, which keeps its own marks and their sums.
#[derive(Clone, Default)]
struct Page {
    marks: Vec<u64>,
    /// The bytes that small objects use, and those that large ones do.
    usage: [u64; 2],
}

impl Page {
    /// What it adds to the room and to the unused part of that.
    fn weight(&self) -> [u64; 2] {
        match self.usage {
            [0, _] => [0; 2],
            [small, large] => [PAGE_SIZE, PAGE_SIZE.saturating_sub(small + large)],
        }
    }
}

/// The objects of one address space.
#[derive(Clone, Default)]
pub struct Packing {
    open: FxHashMap<u64, Page>,
    /// The marks of all other pages, where they are small but slow to reach.
    closed: Sorted,
    /// How many pages stayed open at the latest closing.
    crowded: usize,
    room: u64,
    unused: u64,
}

impl Packing {
    /// Notes a new object. One that is small is a sample for `stats`.
    pub fn allocate(&mut self, address: u64, size: u64, stats: &mut SmallObjectStats) {
        // If the address is still taken, its last object was freed in some way that we cannot see.
        stats.untracked += u64::from(self.insert(address, size) || !address.is_multiple_of(WORD));
        if size <= MAX_SMALL_BYTES {
            stats.allocs += 1;
            stats.fragmentation.weight += self.room as f64;
            stats.fragmentation.unused += self.unused as f64;
        }
    }

    /// Returns whether it replaced an object.
    pub fn insert(&mut self, address: u64, size: u64) -> bool {
        let was_taken = self.remove(address).is_some();
        self.spread(address, size.clamp(1, MAX_SIZE).next_multiple_of(WORD), true);
        was_taken
    }

    /// Forgets the object at `address`, and returns its size.
    pub fn remove(&mut self, address: u64) -> Option<u64> {
        let least = mark(address)?;
        let marks = &self.page(least).marks;
        let next = marks.get(marks.partition_point(|&mark| mark < least));
        let size = next.filter(|&mark| mark - least < TAIL)? % TAIL * WORD;
        self.spread(address, size, false);
        Some(size)
    }

    /// Marks or unmarks an object's first and last page. No small object shares any other.
    fn spread(&mut self, address: u64, size: u64, is_new: bool) {
        let last = address.saturating_add(size - WORD);
        let (Some(head), Some(tail)) = (mark(address), mark(last)) else { return };
        self.change(head | (size / WORD), is_new);
        if last / PAGE_SIZE != address / PAGE_SIZE {
            self.change(tail | TAIL | (size / WORD), is_new);
        }
    }

    fn change(&mut self, mark: u64, is_new: bool) {
        let page = self.page(mark);
        let (before, (kind, bytes)) = (page.weight(), share(mark));
        match page.marks.binary_search(&mark) {
            Err(at) if is_new => {
                page.marks.insert(at, mark);
                page.usage[kind] += bytes;
            }
            Ok(at) if !is_new => {
                page.marks.remove(at);
                page.usage[kind] -= bytes;
            }
            _ => return,
        }
        let after = page.weight();
        self.room = self.room + after[0] - before[0];
        self.unused = self.unused + after[1] - before[1];
    }

    /// Opens the page of a mark.
    #[inline]
    fn page(&mut self, mark: u64) -> &mut Page {
        if self.open.len() > self.crowded + self.crowded / 8 + SPARE {
            self.close_sparse_pages();
        }
        let number = mark / MARKS_PER_PAGE;
        self.open.entry(number).or_insert_with(|| {
            let own = self.closed.onward(number * MARKS_PER_PAGE);
            let marks = Vec::from_iter(own.take_while(|mark| mark / MARKS_PER_PAGE == number));
            let mut usage = [0; 2];
            for &mark in &marks {
                self.closed.remove(mark);
                let (kind, bytes) = share(mark);
                usage[kind] += bytes;
            }
            Page { marks, usage }
        })
    }

    #[cold]
    fn close_sparse_pages(&mut self) {
        let sparse = self.open.extract_if(|_, page| page.marks.len() < CROWD);
        let mut marks = Vec::from_iter(sparse.flat_map(|(_, page)| page.marks));
        marks.sort_unstable();
        marks.into_iter().for_each(|mark| self.closed.insert(mark));
        self.crowded = self.open.len();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_pages_with_a_small_object_count_and_a_large_one_uses_its_part_of_them() {
        let (mut packing, mut stats) = (Packing::default(), SmallObjectStats::default());
        packing.allocate(0x1000, 0x2100, &mut stats);
        assert_eq!((packing.room, stats.allocs), (0, 0));
        // It lies after the large object's last 256 bytes, and reaches 16 bytes into the next page.
        packing.allocate(0x3ff0, 25, &mut stats);
        assert_eq!((packing.room, packing.unused), (8192, 8192 - 256 - 32));
        assert_eq!(packing.remove(0x1000), Some(0x2100));
        packing.allocate(0x4010, 0, &mut stats);
        let (first, second) = (8192.0 - 288.0, 8192.0 - 40.0);
        assert_eq!(stats.fragmentation.share(), Some((first + second) / 16384.0));
        assert_eq!(
            [0x3ff0, 0x3ff0, 0x4010].map(|at| packing.remove(at)),
            [Some(32), None, Some(8)]
        );
        assert_eq!((packing.room, stats.untracked), (0, 0));
    }

    #[test]
    fn a_page_that_was_closed_has_forgotten_nothing() {
        let (mut packing, pages) = (Packing::default(), 3 * SPARE as u64);
        (0..pages).for_each(|page| assert!(!packing.insert(page * PAGE_SIZE, 24)));
        assert!(packing.open.len() <= SPARE + 1);
        (0..pages).for_each(|page| assert!(!packing.insert(page * PAGE_SIZE + 64, 1000)));
        assert_eq!(packing.unused, pages * (PAGE_SIZE - 1024));
        (0..pages).for_each(|page| assert_eq!(packing.remove(page * PAGE_SIZE), Some(24)));
        assert_eq!((packing.room, packing.unused), (0, 0));
    }

    #[test]
    fn what_cannot_be_followed_is_counted() {
        let (mut packing, mut stats) = (Packing::default(), SmallObjectStats::default());
        for (address, size) in [(0x1000, 8), (0x1000, 16), (0x2001, 8), (u64::MAX - 7, u64::MAX)] {
            packing.allocate(address, size, &mut stats);
        }
        assert_eq!((stats.untracked, packing.unused), (2, 4096 - 16));
    }
}
