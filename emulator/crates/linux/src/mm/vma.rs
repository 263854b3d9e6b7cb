//! The map of an address space's virtual memory areas. An area costs the same at any size.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use machine::memory::Access;

use super::Object;
use crate::fs::Inode;

/// As Linux's `vm.max_map_count`. It bounds the host memory that the map can take.
const MAX_AREAS: usize = 65_530;

/// The `PROT_` bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Protection(u8);

impl Protection {
    pub const READ_WRITE: Self = Self::new(true, true, false);

    pub const fn new(read: bool, write: bool, execute: bool) -> Self {
        Self(read as u8 | (write as u8) << 1 | (execute as u8) << 2)
    }

    pub const fn from_bits(bits: u64) -> Self {
        Self(bits as u8 & 7)
    }

    pub const fn allows(self, access: Access) -> bool {
        let needed = match access {
            // Sv39 has no page that can be written but not read.
            Access::Load => 3,
            Access::Store => 2,
            Access::Fetch => 4,
        };
        self.0 & needed != 0
    }
}

/// Where an area's pages come from.
#[derive(Clone)]
pub struct Backing {
    pub object: Arc<Object>,
    /// The offset in the object of the area's first byte.
    pub offset: u64,
    /// Whether stores reach the object, rather than a private copy.
    pub shared: bool,
    /// Whether `mprotect` may allow stores.
    pub may_write: bool,
}

/// What `madvise` and `mlock` have said of an area.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Advice {
    pub skips_fork: bool,
    pub wipes_on_fork: bool,
    pub is_locked: bool,
}

#[derive(Clone)]
pub struct Vma {
    pub protection: Protection,
    /// None for private pages that start as zeros.
    pub backing: Option<Backing>,
    /// Whether its faults may take huge pages.
    pub huge: bool,
    pub advice: Advice,
}

impl Vma {
    pub fn anonymous(protection: Protection) -> Self {
        Self { protection, backing: None, huge: false, advice: Advice::default() }
    }

    /// Whether `RLIMIT_DATA` counts it.
    pub fn is_data(&self) -> bool {
        self.protection.allows(Access::Store) && !self.is_shared()
    }

    pub fn is_locked(&self) -> bool {
        self.advice.is_locked
    }

    pub fn is_shared(&self) -> bool {
        self.backing.as_ref().is_some_and(|backing| backing.shared)
    }

    fn is_file_code(&self) -> bool {
        self.backing.is_some() && self.protection.allows(Access::Fetch)
    }

    /// The host's file that it maps, and the offset there.
    pub fn file(&self) -> Option<(Inode, u64)> {
        let backing = self.backing.as_ref()?;
        Some((backing.object.inode()?, backing.offset))
    }

    /// Whether stores have to reach a host's file.
    pub fn writes_back(&self) -> bool {
        self.is_shared() && self.file().is_some()
    }

    /// The same area without its first `bytes`.
    pub fn skip(&self, bytes: u64) -> Self {
        let mut rest = self.clone();
        if let Some(backing) = &mut rest.backing {
            backing.offset += bytes;
        }
        rest
    }

    /// Whether `next` carries on where the first `bytes` of this area stop.
    fn continues_as(&self, bytes: u64, next: &Self) -> bool {
        (self.protection, self.huge, self.advice) == (next.protection, next.huge, next.advice)
            && match (&self.backing, &next.backing) {
                (None, None) => true,
                (Some(a), Some(b)) => {
                    Arc::ptr_eq(&a.object, &b.object)
                        && (a.offset + bytes, a.shared, a.may_write)
                            == (b.offset, b.shared, b.may_write)
                }
                _ => false,
            }
    }
}

/// Areas are page-aligned and never overlap, and neighbours that could be one area are one.
#[derive(Clone, Default)]
pub struct VmaMap {
    /// From an area's start to its end and the area.
    areas: BTreeMap<u64, (u64, Vma)>,
    /// How many areas of a file's code have come or gone, and so changed the space's images.
    pub code_changes: u64,
    /// The size of all areas together, now and at most.
    pub bytes: u64,
    pub peak_bytes: u64,
}

impl VmaMap {
    /// Whether one more change, which may split an area in three, could pass the limit.
    pub fn is_full(&self) -> bool {
        self.areas.len() + 2 > MAX_AREAS
    }

    pub fn count(&self) -> usize {
        self.areas.len()
    }

    pub fn at(&self, address: u64) -> Option<(Range<u64>, &Vma)> {
        let (&start, (end, vma)) = self.areas.range(..=address).next_back()?;
        (address < *end).then_some((start..*end, vma))
    }

    pub fn is_free(&self, range: &Range<u64>) -> bool {
        self.areas.range(..range.end).next_back().is_none_or(|(_, (end, _))| *end <= range.start)
    }

    /// The areas that cover `range`, cut to it; none if it has a hole.
    pub fn covering(&self, range: Range<u64>) -> Option<Vec<(Range<u64>, Vma)>> {
        let (mut parts, mut address) = (Vec::new(), range.start);
        while address < range.end {
            let (area, vma) = self.at(address)?;
            parts.push((address..area.end.min(range.end), vma.skip(address - area.start)));
            address = area.end;
        }
        Some(parts)
    }

    /// The areas that reach into `range`, cut to it.
    pub fn overlapping(&self, range: Range<u64>) -> impl Iterator<Item = (Range<u64>, Vma)> {
        let first = self.at(range.start).map_or(range.start, |(area, _)| area.start);
        self.areas.range(first..range.end).map(move |(&area, (end, vma))| {
            let start = area.max(range.start);
            (start..range.end.min(*end), vma.skip(start - area))
        })
    }

    /// The highest start of `length` free bytes inside `within`.
    pub fn find_free(&self, length: u64, within: Range<u64>) -> Option<u64> {
        let mut top = within.end;
        for (&start, &(end, _)) in self.areas.range(..within.end).rev() {
            if top.saturating_sub(end) >= length {
                break;
            }
            top = start;
        }
        top.checked_sub(length).filter(|&start| start >= within.start)
    }

    /// Puts `vma` in the place of whatever lay in `range`.
    pub fn insert(&mut self, range: Range<u64>, vma: Vma) {
        self.remove(range.clone());
        self.code_changes += u64::from(vma.is_file_code());
        self.bytes += range.end - range.start;
        self.peak_bytes = self.peak_bytes.max(self.bytes);
        self.areas.insert(range.start, (range.end, vma));
        self.merge_at(range.end);
        self.merge_at(range.start);
    }

    pub fn remove(&mut self, range: Range<u64>) {
        if range.is_empty() {
            return;
        }
        self.split_at(range.start);
        self.split_at(range.end);
        while let Some((&start, (end, vma))) = self.areas.range(range.clone()).next() {
            self.bytes -= end - start;
            self.code_changes += u64::from(vma.is_file_code());
            self.areas.remove(&start);
        }
    }

    fn split_at(&mut self, address: u64) {
        if let Some((&start, (end, vma))) = self.areas.range_mut(..address).next_back()
            && *end > address
        {
            let rest = (std::mem::replace(end, address), vma.skip(address - start));
            self.areas.insert(address, rest);
        }
    }

    fn merge_at(&mut self, address: u64) {
        let Some((next_end, next)) = self.areas.get(&address).cloned() else { return };
        if let Some((&start, (end, vma))) = self.areas.range_mut(..address).next_back()
            && *end == address
            && vma.continues_as(address - start, &next)
        {
            *end = next_end;
            self.areas.remove(&address);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const UNITS: u64 = 40;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn the_map_agrees_with_an_array(
            changes in prop::collection::vec((0..UNITS, 0..12u64, prop::option::of(0..3u64)), 1..30),
            length in 1..8u64,
        ) {
            let (mut map, mut model) = (VmaMap::default(), [None; UNITS as usize]);
            for (start, units, bits) in changes {
                let end = UNITS.min(start + units);
                let protection = bits.map(Protection::from_bits);
                model[start as usize..end as usize].fill(protection);
                match protection {
                    Some(protection) if units > 0 => map.insert(start..end, Vma::anonymous(protection)),
                    _ => map.remove(start..end),
                }
            }
            for address in 0..UNITS {
                let found = map.at(address).map(|(_, vma)| vma.protection);
                prop_assert_eq!(found, model[address as usize]);
            }
            prop_assert_eq!(map.bytes, model.iter().flatten().count() as u64);
            let runs = model.chunk_by(|a, b| a == b).filter(|run| run[0].is_some());
            prop_assert_eq!(map.areas.len(), runs.count());
            let highest = (4..=30 - length).rev().find(|&start| {
                model[start as usize..][..length as usize].iter().all(Option::is_none)
            });
            prop_assert_eq!(map.find_free(length, 4..30), highest);
        }
    }
}
