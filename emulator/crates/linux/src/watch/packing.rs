//! How tightly an allocator packs its small objects, seen from outside: of the pages that hold any,
//! the share that no object uses. Unlike the unit's count of slots, this suits every allocator.

use machine::memory::PAGE_SIZE;
use rustc_hash::FxHashMap;

use crate::census::MAX_SMALL_BYTES;
use crate::stats::SmallObjectStats;

/// Sizes are rounded up to this, as the unit's size classes are.
const WORD: u64 = 8;

#[derive(Clone, Default)]
struct Page {
    /// The bytes that small objects use, and those that large ones do.
    small: u32,
    large: u32,
    /// The small objects that start here, in order: the word at which each does, and its size in words below that.
    starts: Vec<u16>,
}

const SIZE_BITS: u32 = 7;

impl Page {
    /// Where in `starts` the object at `address` is, or would be.
    fn find(&self, address: u64) -> Result<usize, usize> {
        self.starts.binary_search_by_key(&word_of(address), |start| start >> SIZE_BITS)
    }

    /// What the page adds to the room and to the unused part of that.
    fn weight(&self) -> [u64; 2] {
        if self.small == 0 {
            return [0; 2];
        }
        [PAGE_SIZE, PAGE_SIZE.saturating_sub(u64::from(self.small) + u64::from(self.large))]
    }
}

fn word_of(address: u64) -> u16 {
    (address % PAGE_SIZE / WORD) as u16
}

/// The objects of one address space.
#[derive(Clone, Default)]
pub struct Packing {
    pages: FxHashMap<u64, Page>,
    /// The size of each large object.
    large: FxHashMap<u64, u64>,
    room: u64,
    unused: u64,
}

impl Packing {
    /// Notes a new object. One that is small is a sample for `stats`.
    pub fn allocate(&mut self, address: u64, size: u64, stats: &mut SmallObjectStats) {
        // If the address is still taken, its last object was freed in some way that we cannot see.
        let is_odd = !address.is_multiple_of(WORD) || self.remove(address).is_some();
        stats.untracked += u64::from(is_odd);
        self.insert(address, size);
        if size <= MAX_SMALL_BYTES {
            stats.allocs += 1;
            stats.fragmentation.weight += self.room as f64;
            stats.fragmentation.unused += self.unused as f64;
        }
    }

    pub fn insert(&mut self, address: u64, size: u64) {
        if !address.is_multiple_of(WORD) {
            return;
        }
        let size = size.clamp(1, u64::MAX - WORD).next_multiple_of(WORD);
        if size > MAX_SMALL_BYTES {
            self.large.insert(address, size);
        } else {
            let page = self.pages.entry(address / PAGE_SIZE).or_default();
            let Err(at) = page.find(address) else { return };
            page.starts.insert(at, word_of(address) << SIZE_BITS | (size / WORD) as u16);
        }
        self.spread(address, size, u32::saturating_add);
    }

    /// Forgets the object at `address`, and returns its size.
    pub fn remove(&mut self, address: u64) -> Option<u64> {
        let page = self.pages.get_mut(&(address / PAGE_SIZE));
        let page = page.filter(|_| address.is_multiple_of(WORD));
        let size =
            match page.and_then(|page| page.find(address).ok().map(|at| page.starts.remove(at))) {
                Some(start) => u64::from(start % (1 << SIZE_BITS)) * WORD,
                None => self.large.remove(&address)?,
            };
        self.spread(address, size, u32::saturating_sub);
        Some(size)
    }

    /// Applies an object's bytes to its first and its last page. No small object shares any other.
    fn spread(&mut self, address: u64, size: u64, change: fn(u32, u32) -> u32) {
        let last = address.saturating_add(size - 1);
        let in_first = size.min(PAGE_SIZE - address % PAGE_SIZE);
        let in_last = (in_first < size).then_some((last, last % PAGE_SIZE + 1));
        for (address, bytes) in [(address, in_first)].into_iter().chain(in_last) {
            let page = self.pages.entry(address / PAGE_SIZE).or_default();
            let before = page.weight();
            let used = if size > MAX_SMALL_BYTES { &mut page.large } else { &mut page.small };
            *used = change(*used, bytes as u32);
            let after = page.weight();
            self.room = self.room + after[0] - before[0];
            self.unused = self.unused + after[1] - before[1];
            if (page.small, page.large) == (0, 0) {
                self.pages.remove(&(address / PAGE_SIZE));
            }
        }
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
        assert_eq!((packing.room, packing.pages.len(), stats.untracked), (0, 0, 0));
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
