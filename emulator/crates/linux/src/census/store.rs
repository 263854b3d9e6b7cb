//! The live objects by address, packed: a profile may follow tens of millions at once.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::objects::{MAX_SIZE, Object};
use super::{Sample, SiteId, Slot};

/// A count in six bytes, which a run would take years to fill, or an address.
#[derive(Clone, Copy, PartialEq)]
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

/// A record's index plus one, or 0 for none.
type Link = u32;

/// What every object has.
#[derive(Clone, Copy)]
struct Record {
    /// The next record in its chain, or the next vacant one.
    next: Link,
    address: Count,
    number: Count,
    birth: Count,
    /// With whether it is sampled above it, then its class, and then whether it is in the region.
    size: Count,
    site: SiteId,
}

const _: () = assert!(size_of::<Record>() == 32);
const SAMPLED: u64 = 2 * MAX_SIZE;
const CLASS_SHIFT: u32 = 40;
const REGION_SHIFT: u32 = 47;

#[derive(Clone, Default)]
pub struct Store {
    records: Vec<Record>,
    vacant: Link,
    /// The first record for each hash. An open table would take twice the room, and more as it grows.
    chains: Vec<Link>,
    /// The time and the stack of each sampled object, by its link.
    samples: FxHashMap<u32, (u64, Sample, Option<Slot>)>,
}

impl Store {
    fn record(&mut self, link: Link) -> &mut Record {
        &mut self.records[link as usize - 1]
    }

    fn chain(&self, address: Count) -> usize {
        FxBuildHasher.hash_one(u64::from(address)) as usize & self.chains.len().wrapping_sub(1)
    }

    /// No record may be vacant.
    fn grow(&mut self) {
        self.chains.fill(0);
        self.chains.resize((2 * self.chains.len()).max(1), 0);
        for link in 1..=self.records.len() as Link {
            let chain = self.chain(self.records[link as usize - 1].address);
            self.record(link).next = std::mem::replace(&mut self.chains[chain], link);
        }
    }

    /// There must be no object at `address`.
    pub fn insert(&mut self, address: u64, object: Object) {
        let Object { number, birth, nanos, size, site, class, in_region, sample, slot } = object;
        let size = size.min(MAX_SIZE)
            | sample.map_or(0, |_| SAMPLED)
            | u64::from(class) << CLASS_SHIFT
            | u64::from(in_region) << REGION_SHIFT;
        let [address, number, birth, size] = [address, number, birth, size].map(Count::from);
        if self.vacant == 0 && self.records.len() >= 2 * self.chains.len() {
            self.grow();
        }
        let chain = self.chain(address);
        let record = Record { next: self.chains[chain], address, number, birth, size, site };
        let link = match self.vacant {
            0 => {
                self.records.push(record);
                self.records.len() as Link
            }
            link => {
                self.vacant = std::mem::replace(self.record(link), record).next;
                link
            }
        };
        self.chains[chain] = link;
        self.samples.extend(sample.map(|sample| (link, (nanos, sample, slot))));
    }

    pub fn remove(&mut self, address: u64) -> Option<Object> {
        let address = Count::from(address);
        let chain = self.chain(address);
        let (mut previous, mut link) = (0, *self.chains.get(chain)?);
        while self.records.get(link.checked_sub(1)? as usize)?.address != address {
            (previous, link) = (link, self.record(link).next);
        }
        let Record { next, number, birth, size, site, .. } = *self.record(link);
        *if previous == 0 { &mut self.chains[chain] } else { &mut self.record(previous).next } =
            next;
        self.record(link).next = std::mem::replace(&mut self.vacant, link);
        let [number, birth, size] = [number, birth, size].map(u64::from);
        let sampled = (size & SAMPLED != 0).then(|| self.samples.remove(&link)).flatten();
        Some(Object {
            number,
            birth,
            nanos: sampled.map_or(0, |(nanos, ..)| nanos),
            size: size % SAMPLED,
            site,
            class: ((size % (1 << REGION_SHIFT)) >> CLASS_SHIFT) as u8,
            in_region: size >> REGION_SHIFT != 0,
            sample: sampled.map(|(_, sample, _)| sample),
            slot: sampled.and_then(|(.., slot)| slot),
        })
    }
}
