//! The census of a program's heap objects: their sizes, lifetimes and call sites, as in section 2.2
//! of the paper. It keeps counters and the live objects, and nothing of the dead.

mod footprint;
mod objects;
mod stacks;
mod store;
mod tally;
mod trace;

use std::any::Any;
use std::io::{self, Write};

use rustc_hash::FxHashMap;

pub use self::footprint::{Footprint, FootprintStats, Level};
pub use self::objects::{Object, Objects};
pub use self::stacks::{SAMPLING_PERIOD, Sample, Stack, Stacks};
pub use self::tally::{Counts, DISTANCE_LIMITS, SHORT_LIVED, Tally};
use self::trace::Trace;

/// The size up to which an object counts as small.
pub const MAX_SMALL_BYTES: u64 = 512;
/// Small classes come in steps of 8 bytes. Each further class ends at a power of two.
pub const SMALL_CLASSES: usize = MAX_SMALL_BYTES as usize / 8;
const CLASSES: usize = SMALL_CLASSES + (u64::BITS - MAX_SMALL_BYTES.ilog2()) as usize;

fn class_of(size: u64) -> usize {
    match size.saturating_sub(1) {
        last @ ..MAX_SMALL_BYTES => last as usize / 8,
        last => SMALL_CLASSES + (last / MAX_SMALL_BYTES).ilog2() as usize,
    }
}

/// The largest size in a class.
pub fn class_limit(class: usize) -> u64 {
    match class.checked_sub(SMALL_CLASSES) {
        None => 8 * (class as u64 + 1),
        Some(doublings) => (2 * MAX_SMALL_BYTES).saturating_mul(1 << doublings),
    }
}

/// An index into [`Census::sites`].
pub type SiteId = u32;

/// A thread, the hash of a stack, and a size class.
pub type Key = (i32, u64, u8);

/// Where a [`Recorder`] keeps an object.
#[derive(Clone, Copy)]
pub struct Slot(pub u32, pub u32);

/// Hears of every object, by its stack.
pub trait Recorder: Any + Send {
    /// None if it does not want to hear of the object's end.
    fn add(&mut self, key: Key) -> Option<Slot>;
    fn end(&mut self, slot: Slot, nanos: u64);
}

/// When an event happened, and in which thread.
#[derive(Clone, Copy)]
pub struct Moment {
    pub instructions: u64,
    pub nanos: u64,
    pub pid: i32,
    pub tid: i32,
    pub in_region: bool,
}

/// Where an allocation comes from.
#[derive(Clone, Copy)]
pub struct Origin {
    pub site: SiteId,
    /// If its stack was walked.
    pub sample: Option<Sample>,
}

#[derive(Default)]
pub struct Census {
    pub whole: Tally,
    /// The objects that were allocated in the region of interest, wherever they were freed.
    pub region: Tally,
    pub sites: Vec<String>,
    /// Whether any image has had a `malloc`.
    pub found_malloc: bool,
    pub footprint: Footprint,
    /// Present if stacks are wanted, as they are for a recorder.
    pub stacks: Option<Stacks>,
    pub recorder: Option<Box<dyn Recorder>>,
    site_ids: FxHashMap<String, SiteId>,
    allocations: u64,
    trace: Option<Trace>,
}

impl Census {
    pub fn start_trace(&mut self, output: Box<dyn Write + Send>) {
        self.trace = Some(Trace::new(output));
    }

    /// Ends the trace, and reports the first error in writing it.
    pub fn finish_trace(&mut self) -> io::Result<()> {
        self.trace.take().map_or(Ok(()), Trace::finish)
    }

    /// The site of this name. Processes that run the same code share it.
    pub fn site(&mut self, name: String) -> SiteId {
        *self.site_ids.entry(name).or_insert_with_key(|name| {
            let site = self.sites.len() as SiteId;
            self.trace.iter_mut().for_each(|trace| trace.site(site, name));
            self.sites.push(name.clone());
            site
        })
    }

    pub fn allocate(
        &mut self,
        heap: &mut Objects,
        at: Moment,
        address: u64,
        size: u64,
        Origin { site, sample }: Origin,
    ) {
        // The address is in use again, so its last object was freed in some way that we cannot see.
        if let Some(old) = heap.remove(address) {
            self.free(heap, at, address, Some(old));
        }
        let class = class_of(size);
        heap.allocations.resize(CLASSES, 0);
        heap.allocations[class] += 1;
        let (number, birth) = (self.allocations, heap.allocations[class]);
        let key = sample.and_then(|sample| self.key(at.tid, sample, size));
        let slot = self.recorder.as_mut().zip(key).and_then(|(recorder, key)| recorder.add(key));
        self.stacks
            .iter_mut()
            .zip(sample)
            .for_each(|(stacks, sample)| stacks.allocate(sample, size));
        let (class, Moment { nanos, in_region, .. }) = (class as u8, at);
        let object = Object { number, birth, nanos, size, site, class, in_region, sample, slot };
        heap.insert(address, object);
        self.allocations += 1;
        self.tallies(at.in_region).for_each(|tally| tally.allocate(object, size));
        self.trace.iter_mut().for_each(|trace| trace.allocate(object, at, address, size));
    }

    /// Counts the end of what the caller has taken out of `heap` at `address`.
    pub fn free(&mut self, heap: &Objects, at: Moment, address: u64, object: Option<Object>) {
        let Some(object) = object else {
            return self.tallies(at.in_region).for_each(|tally| tally.unmatched_frees += 1);
        };
        let distance = heap.allocations[usize::from(object.class)] - object.birth;
        let nanos = at.nanos.saturating_sub(object.nanos);
        if let Some((stacks, sample)) = self.stacks.as_mut().zip(object.sample) {
            stacks.free(sample, nanos);
        }
        if let Some((recorder, slot)) = self.recorder.as_mut().zip(object.slot) {
            recorder.end(slot, nanos);
        }
        self.tallies(object.in_region).for_each(|tally| tally.free(object, distance));
        self.trace.iter_mut().for_each(|trace| trace.free(object, at, address, distance));
    }

    /// What a recorder knows an object by.
    pub fn key(&self, tid: i32, sample: Sample, size: u64) -> Option<Key> {
        Some((tid, self.stacks.as_ref()?.all[sample.stack as usize].hash, class_of(size) as u8))
    }

    fn tallies(&mut self, in_region: bool) -> impl Iterator<Item = &mut Tally> {
        [&mut self.whole].into_iter().chain(in_region.then_some(&mut self.region))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_size_has_a_class() {
        let sizes = [0, 8, 9, 512, 513, 1024, 1025, u64::MAX];
        let limits = [8, 8, 16, 512, 1024, 1024, 2048, u64::MAX];
        assert_eq!(sizes.map(|size| class_limit(class_of(size))), limits);
        assert_eq!(class_of(u64::MAX), CLASSES - 1);
    }
}
