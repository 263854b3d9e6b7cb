//! The figures of the paper's section 6, picked or derived from one run's statistics.

use linux::fragmentation::Fragmentation;
use machine::memory::PAGE_SIZE;
use serde::Serialize;
use serde_json::{Map, Value};
use simulator::Counts;
use timing::HartStats;

use crate::chapters;
use crate::report::number::ratio;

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
    /// The part of `alloc` and `free` together that went to objects over 512 bytes, if that is known.
    #[serde(skip)]
    pub large_object_cycles: Option<u64>,
    pub dram_bytes: u64,
    pub user_peak_pages: u64,
    pub user_total_pages: u64,
    pub kernel_peak_pages: u64,
    pub kernel_total_pages: u64,
    pub metadata_total_bytes: u64,
    /// The paper's aggregate memory: all pages and all of the kernel's records, each time they are made.
    pub aggregate_bytes: u64,
    pub page_faults: u64,
    #[serde(skip)]
    pub hardware_allocs: u64,
    /// Those of the papers' chapters.
    #[serde(flatten)]
    added: Map<String, Value>,
    /// Of the pages that hold small objects, on any heap.
    pub page_fragmentation: Option<f64>,
}

impl Figures {
    pub fn of(counts: &Counts) -> Self {
        let (pages, metadata_total_bytes) =
            (&counts.os.pages, counts.os.metadata.map_or(0, |metadata| metadata.bytes_total));
        let large = counts.timed(|timing| timing.total.large_objects);
        let added = chapters().filter_map(|chapter| chapter.figures(counts)?.as_object().cloned());
        Self {
            cycles: counts.elapsed(),
            seconds: counts.timed(|timing| timing.seconds),
            instructions: counts.instructions,
            activities: counts.timed(|timing| timing.total.cycles.each()),
            large_object_cycles: large.map(|large| large.alloc + large.free),
            dram_bytes: counts.timed(|timing| timing.dram.bytes),
            user_peak_pages: pages.user_peak,
            user_total_pages: pages.user_total,
            kernel_peak_pages: pages.kernel_peak,
            kernel_total_pages: pages.kernel_total,
            metadata_total_bytes,
            aggregate_bytes: (pages.user_total + pages.kernel_total) * PAGE_SIZE
                + metadata_total_bytes,
            page_faults: counts.os.page_faults,
            hardware_allocs: chapters().map(|chapter| chapter.hardware_allocs(counts)).sum(),
            added: added.flatten().collect(),
            page_fragmentation: page_fragmentation(counts).and_then(Fragmentation::share),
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
pub fn page_fragmentation(stats: &Counts) -> Option<Fragmentation> {
    let objects = stats.small_objects?;
    (100 * objects.untracked <= objects.allocs).then_some(objects.fragmentation)
}

/// The least share of the time in which no hart can have been at work or polling, if it is over a half.
pub fn idle_share(stats: &Counts) -> Option<f64> {
    let figures = Figures::of(stats);
    let active =
        figures.busy() + chapters().map(|chapter| chapter.polling_cycles(stats)).sum::<u64>();
    Some(1.0 - active as f64 / figures.cycles as f64).filter(|&share| share > 0.5)
}

/// A run's harts, each with whether it is that of the heap's service.
pub fn with_service(counts: &Counts) -> impl Iterator<Item = (&HartStats, bool)> {
    let all = counts.timing.as_ref().map_or(&[][..], |timing| &timing.harts);
    let has_service = chapters().any(|chapter| chapter.has_service(counts));
    all.iter().enumerate().map(move |(index, hart)| (hart, has_service && index + 1 == all.len()))
}

/// A count of each hart, summed over those of the application.
pub fn of_application(counts: &Counts, count: impl Fn(&HartStats) -> u64) -> u64 {
    with_service(counts).filter(|(_, is_service)| !is_service).map(|(hart, _)| count(hart)).sum()
}
