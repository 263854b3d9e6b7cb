//! Frees of an object that another hart allocated, in the two ways of section 4 of the paper.
//!
//! In hardware, the freeing hart takes the header, which invalidates the HOT entry that has it. With
//! batching, it notes the free in a buffer, and software takes all those headers later. Either way
//! the slot is free at once, so the choice changes nothing that a guest computes.

use isa_ext::Arena;
use machine::memory::PhysAddr;
use rustc_hash::FxHashMap;

use super::log::Event;
use super::object_allocator::ObjectAllocator;

/// The state of software-batched frees.
pub struct Batching {
    size: usize,
    /// The hart that last allocated from an arena, by the frame of its header.
    owners: FxHashMap<PhysAddr, usize>,
    /// For each hart, the arena and the header of each free that waits.
    buffers: Vec<Vec<(Arena, PhysAddr)>>,
}

impl Batching {
    pub fn new(size: usize, harts: usize) -> Self {
        Self { size, owners: FxHashMap::default(), buffers: vec![Vec::new(); harts] }
    }

    pub(super) fn set_owner(&mut self, header: PhysAddr, hart: usize) {
        self.owners.insert(header, hart);
    }
}

impl ObjectAllocator<'_> {
    /// Gets the header that a free changes, or leaves that to the next batch.
    pub(super) fn claim_for_free(&mut self, arena: Arena, header: PhysAddr) {
        let hart = self.pages.hart;
        let is_foreign =
            |batching: &&mut Batching| batching.owners.get(&header).is_some_and(|&o| o != hart);
        let Some(batching) = self.batching.as_mut().filter(is_foreign) else {
            return self.claim(arena, header);
        };
        batching.buffers[hart].push((arena, header));
        self.pages.stats.batched_frees += 1;
        if batching.buffers[hart].len() == batching.size {
            self.run_batch();
        }
    }

    /// Has software carry out the frees in this hart's buffer.
    pub(super) fn run_batch(&mut self) {
        let Some(batching) = self.batching else { return };
        let batch = std::mem::take(&mut batching.buffers[self.pages.hart]);
        if !batch.is_empty() {
            self.pages.stats.free_batches += 1;
            self.pages.log.push(Event::Handler { frees: batch.len() as u64 });
            batch.into_iter().for_each(|(arena, header)| self.claim(arena, header));
        }
    }

    fn claim(&mut self, arena: Arena, header: PhysAddr) {
        let other = self.holder(arena).filter(|&(holder, _)| holder != self.pages.hart);
        if other.is_some_and(|(other, entry)| self.harts[other].hot.invalidate(entry)) {
            self.pages.stats.hot_invalidations += 1;
            self.pages.log.push(Event::Invalidated(header));
        } else {
            self.pages.log.push(Event::Claimed(header));
        }
    }
}
