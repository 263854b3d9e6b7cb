//! The live objects by address, packed: a profile may follow tens of millions at once.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::objects::{MAX_SIZE, Object};
use super::{Sample, SiteId, Slot};

/// A count in six bytes, which a run would take years to fill.
#[derive(Clone, Copy)]
struct Count([u8; 6]);

impl From<u64> for Count {
    fn from(count: u64) -> Self {
        let [low @ .., _, _] = count.to_le_bytes();
        Self(low)
    }
}

impl From<Count> for u64 {
    fn from(Count([a, b, c, d, e, f]): Count) -> Self {
        Self::from_le_bytes([a, b, c, d, e, f, 0, 0])
    }
}

/// What every object has.
#[derive(Clone, Copy)]
struct Record {
    /// In a vacant record, the index of the next.
    address: u64,
    number: Count,
    birth: Count,
    /// With the class above it, and then whether it is in the region.
    size: Count,
    site: SiteId,
    is_sampled: bool,
}

const _: () = assert!(size_of::<Record>() == 32);
const CLASS_SHIFT: u32 = 40;
const REGION_SHIFT: u32 = 47;

#[derive(Clone, Default)]
pub struct Store {
    records: Vec<Record>,
    /// The first of them that is vacant, and how many are.
    vacant: (u32, usize),
    indices: HashTable<u32>,
    /// The time and the stack of each sampled object, by its index.
    samples: FxHashMap<u32, (u64, Sample, Option<Slot>)>,
}

fn hash(address: u64) -> u64 {
    FxBuildHasher.hash_one(address)
}

impl Store {
    /// There must be no object at `address`.
    pub fn insert(&mut self, address: u64, object: Object) {
        let Object { number, birth, nanos, size, site, class, in_region, sample, slot } = object;
        let size = size.min(MAX_SIZE)
            | u64::from(class) << CLASS_SHIFT
            | u64::from(in_region) << REGION_SHIFT;
        let [number, birth, size] = [number, birth, size].map(Count::from);
        let record = Record { address, number, birth, size, site, is_sampled: sample.is_some() };
        let index = match self.vacant {
            (_, 0) => {
                self.records.push(record);
                self.records.len() as u32 - 1
            }
            (index, count) => {
                let old = std::mem::replace(&mut self.records[index as usize], record);
                self.vacant = (old.address as u32, count - 1);
                index
            }
        };
        self.samples.extend(sample.map(|sample| (index, (nanos, sample, slot))));
        let records = &self.records;
        self.indices.insert_unique(hash(address), index, |&i| hash(records[i as usize].address));
    }

    pub fn remove(&mut self, address: u64) -> Option<Object> {
        let is_it = |&index: &u32| self.records[index as usize].address == address;
        let (index, _) = self.indices.find_entry(hash(address), is_it).ok()?.remove();
        let Record { number, birth, size, site, is_sampled, .. } = self.records[index as usize];
        self.records[index as usize].address = self.vacant.0.into();
        self.vacant = (index, self.vacant.1 + 1);
        let sampled = is_sampled.then(|| self.samples.remove(&index)).flatten();
        let [number, birth, size] = [number, birth, size].map(u64::from);
        Some(Object {
            number,
            birth,
            nanos: sampled.map_or(0, |(nanos, ..)| nanos),
            size: size % (1 << CLASS_SHIFT),
            site,
            class: ((size % (1 << REGION_SHIFT)) >> CLASS_SHIFT) as u8,
            in_region: size >> REGION_SHIFT != 0,
            sample: sampled.map(|(_, sample, _)| sample),
            slot: sampled.and_then(|(.., slot)| slot),
        })
    }
}
