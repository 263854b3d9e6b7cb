//! Marks: which virtual lines have been used since they were last taken. They let a run without the
//! timing model warm that model's caches afterwards.
//!
//! A mark is the low half of a line's number, in a slot that the number chooses. The last one stays.

use super::Access;

/// Slots for data have two marks, of a load and of a store. Those for code follow, with one.
const DATA_SLOTS: usize = 1 << 16;
const CODE_SLOTS: usize = 1 << 15;
pub const SLOTS: usize = DATA_SLOTS + CODE_SLOTS;
pub const BYTES: usize = 8 * DATA_SLOTS + 4 * CODE_SLOTS;

pub const LINE_BITS: u32 = 6;
/// The upper half of a mark's product with this is its slot. Neighbours stay neighbours, and the
/// lanes of an allocator, which differ only in high bits, are spread out.
pub const FACTOR: u32 = (1 << 16) + 157;

/// A line that has been used.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Mark {
    pub line: u32,
    pub access: Access,
}

impl Mark {
    #[inline(always)]
    pub fn new(access: Access, address: u64) -> Self {
        Self { line: (address >> LINE_BITS) as u32, access }
    }

    pub fn address(self) -> u64 {
        u64::from(self.line) << LINE_BITS
    }

    #[inline(always)]
    pub fn slot(self) -> usize {
        let slot = (self.line.wrapping_mul(FACTOR) >> 16) as usize;
        if self.access == Access::Fetch { DATA_SLOTS + slot % CODE_SLOTS } else { slot }
    }

    /// Its place in a table, in bytes.
    #[inline(always)]
    pub fn offset(self) -> usize {
        match self.access {
            Access::Fetch => 4 * (DATA_SLOTS + self.slot()),
            access => 8 * self.slot() + 4 * usize::from(access == Access::Store),
        }
    }
}

/// Empties a table. A line that was both read and written counts as written.
pub(super) fn take(table: &mut [u8], found: &mut impl FnMut(Mark)) {
    for (index, chunk) in table.as_chunks_mut::<64>().0.iter_mut().enumerate() {
        if chunk.as_chunks().0.iter().fold(0, |any, &own| any | u128::from_ne_bytes(own)) == 0 {
            continue;
        }
        let accesses = match 64 * index < 8 * DATA_SLOTS {
            true => [Access::Load, Access::Store],
            false => [Access::Fetch; 2],
        };
        for pair in chunk.as_chunks::<8>().0.iter().map(|&pair| u64::from_le_bytes(pair)) {
            let [first, second] = [pair as u32, (pair >> 32) as u32];
            if first != 0 && first != second {
                found(Mark { line: first, access: accesses[0] });
            }
            if second != 0 {
                found(Mark { line: second, access: accesses[1] });
            }
        }
        *chunk = [0; 64];
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hart::Hart;

    #[test]
    fn each_line_comes_back_once_even_from_lanes_that_differ_only_in_high_bits() {
        let (mut tlb, mut found) = (Hart::new(0, Default::default()).tlb, Vec::new());
        let lines = (1..=64).flat_map(|lane| (0..100).map(move |line| lane << 30 | line << 6));
        for address in lines.clone() {
            for access in [Access::Load, Access::Store] {
                tlb.mark(Mark::new(access, address + 8));
            }
        }
        tlb.mark(Mark::new(Access::Fetch, 1 << 30));
        tlb.take_marks(|mark| found.push(mark));
        assert_eq!(found.pop(), Some(Mark::new(Access::Fetch, 1 << 30)));
        found.sort_by_key(|mark| mark.line);
        assert_eq!(found, Vec::from_iter(lines.map(|address| Mark::new(Access::Store, address))));
        tlb.take_marks(|mark| panic!("{mark:?} is still there"));
    }
}
