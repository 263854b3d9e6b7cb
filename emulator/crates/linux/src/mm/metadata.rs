//! What Linux's own records of mappings and pages would take. Section 6.3 of the paper counts them
//! as kernel memory, and ours take none of the guest's.

use super::{Memory, SpaceId};
use crate::stats::MetadataStats;

/// A `struct page` on a 64-bit kernel.
const PAGE_RECORD_BYTES: u64 = 64;
/// A `vm_area_struct` and its lock, as `/proc/slabinfo` gives them on Debian's Linux 6.12.
const MAPPING_RECORD_BYTES: u64 = 176 + 40;

#[derive(Default)]
pub struct Metadata {
    mappings: u64,
    pub stats: MetadataStats,
}

impl Metadata {
    /// The kernel has handed out `taken` more frames, and mappings have come or gone.
    pub fn count(&mut self, taken: u64, frames_in_use: u64, mappings: i64) {
        let bytes = |pages, mappings| pages * PAGE_RECORD_BYTES + mappings * MAPPING_RECORD_BYTES;
        let stats = &mut self.stats;
        self.mappings = self.mappings.saturating_add_signed(mappings);
        stats.mappings_total += mappings.max(0) as u64;
        stats.pages_total += taken;
        stats.bytes_total = bytes(stats.pages_total, stats.mappings_total);
        stats.bytes_peak = stats.bytes_peak.max(bytes(frames_in_use, self.mappings));
    }
}

impl Memory {
    /// Counts the mappings that a space has gained or lost since the last call. The whole
    /// region is one.
    pub fn count_mappings(&mut self, id: SpaceId) {
        let space = &mut self.spaces[id];
        let now = space.vmas.count() + usize::from(space.region.is_some());
        let before = std::mem::replace(&mut space.mappings, now);
        self.frames.count_mappings(now as i64 - before as i64);
    }
}
