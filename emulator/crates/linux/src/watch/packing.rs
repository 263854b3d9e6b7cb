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
/// A page with this many marks keeps its sums. On every page, they would outweigh the marks.
const CROWD: usize = 12;

/// The bytes of a page that small objects use, and those that large ones do.
type Usage = [u64; 2];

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

/// The objects of one address space.
#[derive(Clone, Default)]
pub struct Packing {
    marks: Sorted,
    crowded: FxHashMap<u64, Usage>,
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
        let size =
            self.marks.onward(least).next().filter(|mark| mark - least < TAIL)? % TAIL * WORD;
        self.spread(address, size, false);
        Some(size)
    }

    /// Marks or unmarks an object's first and last page. No small object shares any other.
    fn spread(&mut self, address: u64, size: u64, is_new: bool) {
        let last = address.saturating_add(size - WORD);
        let (Some(head), Some(tail)) = (mark(address), mark(last)) else { return };
        self.change(address / PAGE_SIZE, head | (size / WORD), is_new);
        if last / PAGE_SIZE != address / PAGE_SIZE {
            self.change(last / PAGE_SIZE, tail | TAIL | (size / WORD), is_new);
        }
    }

    fn change(&mut self, page: u64, mark: u64, is_new: bool) {
        let mut usage = [0; 2];
        let mut count = 0;
        if !self.crowded.contains_key(&page) {
            let per_page = (PAGE_SIZE / WORD) << ADDRESS_SHIFT;
            for mark in
                self.marks.onward(page * per_page).take_while(|mark| mark / per_page == page)
            {
                let (kind, bytes) = share(mark);
                (usage[kind], count) = (usage[kind] + bytes, count + 1);
            }
            self.crowded.extend((count >= CROWD).then_some((page, usage)));
        }
        let usage = self.crowded.get_mut(&page).unwrap_or(&mut usage);
        let weight = |[small, large]: Usage| match small {
            0 => [0; 2],
            _ => [PAGE_SIZE, PAGE_SIZE.saturating_sub(small + large)],
        };
        let (before, (kind, bytes)) = (weight(*usage), share(mark));
        if is_new {
            self.marks.insert(mark);
            usage[kind] += bytes;
        } else {
            self.marks.remove(mark);
            usage[kind] -= bytes;
        }
        let after = weight(*usage);
        self.room = self.room + after[0] - before[0];
        self.unused = self.unused + after[1] - before[1];
        if *usage == [0; 2] {
            self.crowded.remove(&page);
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
        assert_eq!((packing.room, packing.crowded.len(), stats.untracked), (0, 0, 0));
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
