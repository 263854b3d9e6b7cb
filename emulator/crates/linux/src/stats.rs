//! What the kernel counts.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Kernel;
use crate::census::Census;
use crate::fragmentation::Fragmentation;

/// The objects of up to 512 bytes that the guest's allocator was seen to make, whichever it is.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct SmallObjectStats {
    pub allocs: u64,
    /// Calls that did not fit the objects known so far, as when some of the allocator is inlined.
    pub untracked: u64,
    /// In bytes, of the pages that hold such an object.
    #[serde(flatten)]
    pub fragmentation: Fragmentation,
}

/// What the emulator's own kernel did for the guest. A bare-metal guest leaves these at 0.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct OsStats {
    /// Page faults that the kernel served.
    pub page_faults: u64,
    /// System calls made.
    pub syscalls: u64,
    /// Times that a hart went from one thread to another.
    pub context_switches: u64,
    /// Times that the kernel refilled a hardware allocator's page pool.
    pub pool_refills: u64,
    /// Faults that took a 2 MiB page.
    pub huge_pages: u64,
    /// Faults that would have, but found no free one.
    pub huge_fallbacks: u64,
    /// The most 4 KiB frames in use at once, page tables and the pool among them.
    pub peak_pages: u64,
    /// Frames by who used them.
    pub pages: PageStats,
    /// What Linux's records of mappings and pages would take.
    /// The first release did not count them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metadata: Option<MetadataStats>,
    /// With timing, the kernel's work by kind.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub costs: BTreeMap<String, CostStats>,
}

/// Counts of 4 KiB frames. A frame that waits in a page pool is in none of them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PageStats {
    /// The most anonymous, file and arena pages in use at once.
    pub user_peak: u64,
    /// Such pages allocated, counting a frame each time.
    pub user_total: u64,
    /// The most page tables and context pages in use at once.
    pub kernel_peak: u64,
    /// Such pages allocated, counting a frame each time.
    pub kernel_total: u64,
}

/// The kernel's records of mappings and of pages. A total counts a record each time that it is made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct MetadataStats {
    pub mappings_total: u64,
    pub pages_total: u64,
    pub bytes_total: u64,
    pub bytes_peak: u64,
}

/// How often the kernel did one kind of work, and the cycles that it took in all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CostStats {
    pub count: u64,
    /// The entries to the kernel that did any of it.
    pub entries: u64,
    pub cycles: u64,
}

impl Kernel {
    /// The census of heap objects, if one is being taken.
    pub fn census(&mut self) -> Option<&mut Census> {
        self.watcher.census.as_mut()
    }

    /// It takes timing, and an allocator with symbols.
    pub fn small_objects(&self) -> Option<SmallObjectStats> {
        Some(self.watcher.small_objects).filter(|stats| stats.allocs > 0)
    }

    /// Whether a skim has let objects come and go unseen.
    pub fn has_lost_objects(&self) -> bool {
        self.watcher.has_skimmed
    }

    /// What the heap's service has counted.
    pub fn service_stats(&self) -> Option<serde_json::Value> {
        Some(self.service.as_ref()?.stats(self))
    }

    pub fn os_stats(&self) -> OsStats {
        let timed = self.machine.timing.is_some();
        OsStats {
            peak_pages: self.memory.frames.peak,
            pages: self.memory.frames.stats(),
            metadata: Some(self.memory.frames.metadata.stats),
            costs: self.paid.by_name().filter(|_| timed).collect(),
            ..self.memory.counters
        }
    }
}

impl OsStats {
    /// Those of a guest that has no such kernel.
    #[doc(hidden)]
    pub fn idle() -> Self {
        Self { metadata: Some(MetadataStats::default()), ..Self::default() }
    }
}
