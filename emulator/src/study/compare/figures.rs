//! The figures of the paper's section 6, picked or derived from one run's statistics.

use serde::Serialize;
use serde_json::Value;

use super::run::count;
use crate::fragmentation::Fragmentation;
use crate::memory::PAGE_SIZE;
use crate::study::report::number::ratio;

/// The keys of `timing.cycles`, with their names in a report.
pub const ACTIVITIES: [(&str, &str); 6] = [
    ("application", "Application"),
    ("alloc", "Alloc"),
    ("free", "Free"),
    ("page_management", "Page management"),
    ("kernel", "Other kernel work"),
    ("idle", "Idle"),
];

/// A rate is a fraction of 1, and is missing if there was nothing to count.
#[derive(Serialize)]
pub struct Figures {
    pub cycles: u64,
    pub seconds: f64,
    pub instructions: u64,
    /// Cycles for each of [`ACTIVITIES`], summed over the harts.
    #[serde(skip)]
    pub activities: [u64; 6],
    /// The part of `alloc` and `free` together that went to objects over 512 bytes.
    #[serde(skip)]
    pub large_object_cycles: u64,
    pub dram_bytes: u64,
    pub user_peak_pages: u64,
    pub user_total_pages: u64,
    pub kernel_peak_pages: u64,
    pub kernel_total_pages: u64,
    pub metadata_total_bytes: u64,
    /// The paper's aggregate memory: all pages and all of the kernel's records, each time they are made.
    pub aggregate_bytes: u64,
    pub page_faults: u64,
    pub allocs: u64,
    pub frees: u64,
    pub hot_alloc_hit_rate: Option<f64>,
    pub hot_free_hit_rate: Option<f64>,
    pub aac_hit_rate: Option<f64>,
    pub alloc_list_rate: Option<f64>,
    pub free_list_rate: Option<f64>,
    /// Of the unit's slots.
    pub fragmentation: Option<f64>,
    /// Of the pages that hold small objects, on any heap.
    pub page_fragmentation: Option<f64>,
}

impl Figures {
    pub fn of(stats: &Value) -> Self {
        let count = |pointer: &str| count(stats, pointer);
        let (allocs, frees) = (count("/memento/allocs"), count("/memento/frees"));
        let [user_total_pages, kernel_total_pages, metadata_total_bytes] =
            ["/os/pages/user_total", "/os/pages/kernel_total", "/os/metadata/bytes_total"]
                .map(count);
        Self {
            cycles: count("/cycles"),
            seconds: stats["timing"]["seconds"].as_f64().unwrap_or(0.0),
            instructions: count("/instructions"),
            activities: ACTIVITIES.map(|(key, _)| count(&format!("/timing/cycles/{key}"))),
            large_object_cycles: count("/timing/large_objects/alloc")
                + count("/timing/large_objects/free"),
            dram_bytes: count("/timing/dram/bytes"),
            user_peak_pages: count("/os/pages/user_peak"),
            user_total_pages,
            kernel_peak_pages: count("/os/pages/kernel_peak"),
            kernel_total_pages,
            metadata_total_bytes,
            aggregate_bytes: (user_total_pages + kernel_total_pages) * PAGE_SIZE
                + metadata_total_bytes,
            page_faults: count("/os/page_faults"),
            allocs,
            frees,
            hot_alloc_hit_rate: ratio(count("/memento/hot_alloc_hits"), allocs),
            hot_free_hit_rate: ratio(count("/memento/hot_free_hits"), frees),
            aac_hit_rate: ratio(count("/timing/aac/hits"), count("/timing/aac/accesses")),
            alloc_list_rate: ratio(count("/memento/alloc_list_operations"), allocs),
            free_list_rate: ratio(count("/memento/free_list_operations"), frees),
            fragmentation: stats["memento"]["fragmentation"].as_f64().filter(|_| allocs > 0),
            page_fragmentation: page_fragmentation(stats).and_then(Fragmentation::share),
        }
    }

    /// Cycles in the allocator's functions, for objects of any size.
    pub fn allocator_cycles(&self) -> u64 {
        let [_, alloc, free, ..] = self.activities;
        alloc + free
    }

    /// The allocator's share of all memory management, as in the paper's Table 2. The rest is page
    /// management. None if the allocator cannot be watched.
    pub fn user_share(&self) -> Option<f64> {
        let ([_, _, _, pages, ..], user) = (self.activities, self.allocator_cycles());
        ratio(user, user + pages).filter(|_| user > 0)
    }

    /// The aggregate memory that is the kernel's: page tables and records.
    pub fn kernel_total_bytes(&self) -> u64 {
        self.kernel_total_pages * PAGE_SIZE + self.metadata_total_bytes
    }

    /// Cycles in which a hart was at work, summed over the harts.
    pub fn busy(&self) -> u64 {
        let [busy @ .., _idle] = self.activities;
        busy.iter().sum()
    }
}

/// None if more than one call in a hundred could not be followed, since objects are missing then.
pub fn page_fragmentation(stats: &Value) -> Option<Fragmentation> {
    let objects = &stats["small_objects"];
    Fragmentation::of(objects)
        .filter(|_| 100 * count(objects, "/untracked") <= count(objects, "/allocs"))
}

/// The least share of the time in which no hart can have been at work or polling, if it is over a half.
pub fn idle_share(stats: &Value) -> Option<f64> {
    let figures = Figures::of(stats);
    let active = figures.busy() + count(stats, "/offload/wait_cycles");
    Some(1.0 - active as f64 / figures.cycles as f64).filter(|&share| share > 0.5)
}
