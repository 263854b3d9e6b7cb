//! What the unit counts, summed over harts and address spaces.

use linux::driver::Swings;
use serde::{Deserialize, Serialize};

use super::census::Occupancy;

/// The counters of the Memento unit. An instruction that traps counts when it is run again.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Stats {
    /// `obj.alloc` instructions that returned an object.
    pub allocs: u64,
    /// `obj.free` instructions that freed one.
    pub frees: u64,
    /// Allocations that found a free slot in the HOT's current arena.
    pub hot_alloc_hits: u64,
    /// Frees of an object in one of the freeing hart's current arenas.
    pub hot_free_hits: u64,
    /// `obj.alloc` instructions that returned 0: too large, or no room in the lane.
    pub alloc_fallbacks: u64,
    /// Frees of an object whose arena another hart's HOT held.
    pub remote_frees: u64,
    /// HOT entries that another hart's free invalidated.
    pub hot_invalidations: u64,
    /// Arenas that had to leave a HOT while they had a free slot.
    pub hot_evictions: u64,
    /// Frees of another hart's object that waited in a buffer, under `memento.remote_free=batched`.
    pub batched_frees: u64,
    /// Times that software emptied such a buffer.
    pub free_batches: u64,
    /// Allocations that moved an arena on to or off a list.
    pub alloc_list_operations: u64,
    /// Frees that moved an arena on to or off a list.
    pub free_list_operations: u64,
    /// Arenas made.
    pub arenas_created: u64,
    /// Arenas released because a free emptied them.
    pub arenas_freed: u64,
    /// Times that one was kept instead, under `memento.keep_empty`.
    pub arenas_kept: u64,
    /// Arena pages taken from the pool, header pages included.
    pub pages_populated: u64,
    /// Arena pages that went back to the pool.
    pub pages_released: u64,
    /// Page-table pages taken from the pool.
    pub table_pages_populated: u64,
    /// Page-table pages that went back to the pool.
    pub table_pages_released: u64,
    /// CSR writes that flushed at least one arena from a HOT.
    pub hot_flushes: u64,
    /// Requests to other harts to drop the translations of a released arena.
    pub shootdowns: u64,
    #[serde(flatten)]
    pub(super) occupancy: Occupancy,
    /// The OS takes these whenever it counts its pages.
    #[serde(skip)]
    pub(crate) swings: Swings,
}

/// What to say of a run with so few `obj.alloc` that its time tells nothing about the unit.
pub fn little_use(allocs: u64, instructions: u64) -> Option<String> {
    // A pair of calls saves under 100 cycles, so one in 20,000 instructions gains well under 1%.
    // The paper's own programs have ten times that rate, which even a handful of objects must reach.
    let spacing = if allocs < 1000 { 2000 } else { 20_000 };
    match allocs {
        0 => Some("no allocation reached the Memento unit".into()),
        _ if allocs >= instructions / spacing => None,
        1 => Some("the Memento unit was hardly used, for only 1 object".into()),
        _ => Some(format!("the Memento unit was hardly used, for only {allocs} objects")),
    }
}
