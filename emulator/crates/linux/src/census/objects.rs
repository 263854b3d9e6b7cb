//! The live objects of one address space.

use machine::memory::sv39;
use rustc_hash::FxHashMap;

use super::store::Store;
use super::{Sample, SiteId, Slot};

const HUGE_PAGE: u64 = sv39::page_bytes(1);
/// No address space has room for more, whatever a guest's `malloc` claims.
pub(super) const MAX_SIZE: u64 = 1 << 38;

#[derive(Clone, Copy)]
pub struct Object {
    /// Its place among all allocations of the run.
    pub(super) number: u64,
    /// The allocations of its class in its heap, up to and including itself.
    pub(super) birth: u64,
    /// It is kept only with a sample.
    pub(super) nanos: u64,
    pub(super) size: u64,
    pub(super) site: SiteId,
    pub(super) class: u8,
    pub(super) in_region: bool,
    pub(super) sample: Option<Sample>,
    pub(super) slot: Option<Slot>,
}

#[derive(Clone, Default)]
pub struct Objects {
    live: Store,
    pub live_bytes: u64,
    /// How many lie in each huge page.
    occupants: FxHashMap<u64, u64>,
    /// The call sites that have been named, by return address.
    pub sites: FxHashMap<u64, SiteId>,
    /// The way on from each return address that has been on a stack, and the function there.
    pub frames: FxHashMap<u64, (unwind::Rule, Option<u32>)>,
    /// By class.
    pub(super) allocations: Vec<u64>,
}

impl Object {
    fn bytes(&self) -> u64 {
        self.size.min(MAX_SIZE)
    }

    fn huge_pages(&self, address: u64) -> std::ops::RangeInclusive<u64> {
        address / HUGE_PAGE..=address.saturating_add(self.bytes().saturating_sub(1)) / HUGE_PAGE
    }
}

impl Objects {
    pub fn insert(&mut self, address: u64, object: Object) {
        self.remove(address);
        self.live_bytes += object.bytes();
        object.huge_pages(address).for_each(|page| *self.occupants.entry(page).or_default() += 1);
        self.live.insert(address, object);
    }

    pub fn remove(&mut self, address: u64) -> Option<Object> {
        let object = self.live.remove(address)?;
        self.live_bytes -= object.bytes();
        for page in object.huge_pages(address) {
            let count = self.occupants.entry(page).or_default();
            *count -= 1;
            if *count == 0 {
                self.occupants.remove(&page);
            }
        }
        Some(object)
    }

    pub fn occupied_bytes(&self) -> u64 {
        self.occupants.len() as u64 * HUGE_PAGE
    }
}
