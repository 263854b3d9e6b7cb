//! What the model has counted.

use std::sync::OnceLock;

use machine::hart::Hart;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::cache::CacheStats;
use super::core::Core;
use super::dram::DramStats;
use super::filter::Filter;
use super::hierarchy::Private;
use super::modes::ByMode;
use super::predictor::BranchStats;
use super::{Activity, Timing};

/// Where a hart's cycles went.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cycles {
    pub application: u64,
    pub alloc: u64,
    pub free: u64,
    pub page_management: u64,
    pub kernel: u64,
    pub idle: u64,
}

impl Cycles {
    /// In the order of the fields.
    pub fn each(self) -> [u64; 6] {
        [self.application, self.alloc, self.free, self.page_management, self.kernel, self.idle]
    }
}

/// The parts of `alloc` and `free` that went to objects of over 512 bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LargeObjects {
    pub alloc: u64,
    pub free: u64,
}

/// The counts of one hart, or their sums over all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct HartStats {
    pub cycles: Cycles,
    /// None in what the first release stored, and once a skim has lost track of the objects.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub large_objects: Option<LargeObjects>,
    pub instructions: u64,
    pub llc_misses: u64,
    /// Lines that the prefetchers asked for.
    #[serde(default)]
    pub prefetches: u64,
    pub l1i: CacheStats,
    pub l1d: CacheStats,
    pub l2: CacheStats,
    pub itlb: CacheStats,
    pub dtlb: CacheStats,
    pub l2tlb: CacheStats,
    pub branches: BranchStats,
}

/// The statistics of the timing model, in the shape of their JSON.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TimingStats {
    pub seconds: f64,
    #[serde(flatten)]
    pub total: HartStats,
    pub llc: CacheStats,
    pub dram: DramStats,
    pub bypassed_lines: u64,
    pub transfers: u64,
    pub modes: ByMode,
    pub harts: Vec<HartStats>,
    /// What the timers of extensions have added.
    #[serde(flatten)]
    pub added: Map<String, Value>,
}

impl HartStats {
    /// A hart that has stopped short of `elapsed` has been idle since.
    fn of(core: &Core, caches: &Private, hart: &Hart, elapsed: u64) -> Self {
        let mut ticks = core.ticks;
        ticks[core.activity as usize] += core.dispatch - core.accounted;
        let cycles = |activity: Activity| ticks[activity as usize] / core.constants.cycle;
        let [alloc, free, page_management, kernel, idle] = [
            Activity::Alloc,
            Activity::Free,
            Activity::PageManagement,
            Activity::Kernel,
            Activity::Idle,
        ]
        .map(cycles);
        let large_objects =
            LargeObjects { alloc: cycles(Activity::AllocLarge), free: cycles(Activity::FreeLarge) };
        let (alloc, free) = (alloc + large_objects.alloc, free + large_objects.free);
        // The application takes what rounding leaves, so that the parts add up.
        let application =
            core.dispatch / core.constants.cycle - (alloc + free + page_management + kernel + idle);
        let idle = idle.saturating_add(core.skipped).saturating_add(elapsed - core.cycles());
        let with_hits =
            |stats: CacheStats, accesses| stats + CacheStats { accesses, ..CacheStats::default() };
        let pages = |filter: &Filter| filter.hits() + filter.page_hits;
        Self {
            cycles: Cycles { application, alloc, free, page_management, kernel, idle },
            large_objects: Some(large_objects),
            instructions: hart.retired(),
            llc_misses: caches.llc_misses,
            prefetches: caches.prefetches,
            l1i: with_hits(caches.l1i.stats, core.fetches.hits()),
            l1d: with_hits(caches.l1d.stats, core.data.hits()),
            l2: caches.l2.stats,
            itlb: with_hits(core.fetches.tlb.stats, pages(&core.fetches)),
            dtlb: with_hits(core.data.tlb.stats, pages(&core.data)),
            l2tlb: core.l2tlb.stats,
            branches: core.predictor.stats,
        }
    }

    fn plus(self, other: &Self) -> Self {
        let (a, b) = (self.cycles, other.cycles);
        Self {
            cycles: Cycles {
                application: a.application + b.application,
                alloc: a.alloc + b.alloc,
                free: a.free + b.free,
                page_management: a.page_management + b.page_management,
                kernel: a.kernel + b.kernel,
                idle: a.idle.saturating_add(b.idle),
            },
            large_objects: self
                .large_objects
                .zip(other.large_objects)
                .map(|(a, b)| LargeObjects { alloc: a.alloc + b.alloc, free: a.free + b.free }),
            instructions: self.instructions + other.instructions,
            llc_misses: self.llc_misses + other.llc_misses,
            prefetches: self.prefetches + other.prefetches,
            l1i: self.l1i + other.l1i,
            l1d: self.l1d + other.l1d,
            l2: self.l2 + other.l2,
            itlb: self.itlb + other.itlb,
            dtlb: self.dtlb + other.dtlb,
            l2tlb: self.l2tlb + other.l2tlb,
            branches: BranchStats {
                count: self.branches.count + other.branches.count,
                mispredictions: self.branches.mispredictions + other.branches.mispredictions,
            },
        }
    }
}

impl Timing {
    /// The clock of the hart that has come furthest.
    pub fn elapsed(&self) -> u64 {
        self.cores.iter().map(Core::cycles).max().unwrap_or(0)
    }

    pub fn stats(&self, harts: &[Hart]) -> TimingStats {
        let modes = self.by_mode(harts);
        let (shared, elapsed) = (&self.shared, self.elapsed());
        let harts = self.cores.iter().zip(&shared.memory.private).zip(harts);
        let harts: Vec<_> = harts
            .map(|((core, caches), hart)| HartStats::of(core, caches, hart, elapsed))
            .collect();
        let mut added = Map::new();
        shared.timers.iter().for_each(|timer| timer.stats(&mut added));
        let mut stats = TimingStats {
            seconds: elapsed as f64 / (shared.config.frequency as f64 * 1e6),
            total: harts[1..].iter().fold(harts[0], HartStats::plus),
            llc: shared.memory.llc.stats,
            dram: shared.memory.dram.stats(),
            bypassed_lines: shared.memory.bypassed_lines,
            added: Map::new(),
            transfers: shared.memory.transfers,
            modes,
            harts,
        };
        static OWN: OnceLock<Value> = OnceLock::new();
        let own = OWN.get_or_init(|| serde_json::json!(stats));
        let free = |key: String| if own.get(&key).is_some() { format!("added_{key}") } else { key };
        stats.added = added.into_iter().map(|(key, value)| (free(key), value)).collect();
        stats
    }
}
