//! An allocation profile, in the shape that `memento profile --json` writes.

mod names;
mod report;
mod stacks;

use linux::census::{Census, Counts, DISTANCE_LIMITS, SMALL_CLASSES, Tally, class_limit};
use serde::Serialize;
use simulator::Stats;

pub use self::stacks::SampledStacks;
use super::report::number::ratio;

/// Goes up when a key is removed or changes its meaning, but not when one is added.
const SCHEMA: u32 = 1;
const MAX_CALL_SITES: usize = 100;

#[derive(Serialize)]
pub struct Profile {
    schema: u32,
    version: &'static str,
    command: Vec<String>,
    #[serde(flatten)]
    whole: Findings,
    #[serde(skip_serializing_if = "Option::is_none")]
    roi: Option<Findings>,
    stats: Stats,
    #[serde(skip_serializing_if = "Option::is_none")]
    stacks: Option<SampledStacks>,
}

/// What holds for the whole run, or for the region of interest.
#[derive(Serialize)]
struct Findings {
    instructions: u64,
    #[serde(flatten)]
    total: Counts,
    never_freed: u64,
    unmatched_frees: u64,
    allocations_per_kilo_instruction: Option<f64>,
    sizes: Vec<Size>,
    distances: Vec<Distance>,
    joint: Joint,
    cycles: Cycles,
    call_sites: Vec<CallSite>,
}

#[derive(Serialize)]
struct Size {
    min: u64,
    max: u64,
    #[serde(flatten)]
    counts: Counts,
}

#[derive(Serialize)]
struct Distance {
    min: u64,
    max: Option<u64>,
    frees: u64,
}

/// The paper's table 1.
#[derive(Serialize)]
struct Joint {
    small: Lifetimes,
    large: Lifetimes,
}

#[derive(Serialize)]
struct Lifetimes {
    short_lived: u64,
    long_lived: u64,
}

/// The paper's table 2.
#[derive(Serialize)]
struct Cycles {
    /// All that were not idle, over all harts.
    busy: u64,
    alloc: u64,
    free: u64,
    page_management: u64,
    user_share: Option<f64>,
    kernel_share: Option<f64>,
}

#[derive(Serialize)]
struct CallSite {
    /// Innermost first.
    frames: Vec<String>,
    #[serde(flatten)]
    counts: Counts,
}

impl Profile {
    pub fn new(command: Vec<String>, census: &Census, stats: Stats) -> Self {
        let findings = |tally, stats| Findings::new(tally, &census.sites, stats);
        Self {
            schema: SCHEMA,
            version: env!("CARGO_PKG_VERSION"),
            command,
            whole: findings(&census.whole, &stats.whole),
            roi: stats.roi.as_ref().map(|roi| findings(&census.region, roi)),
            stats,
            stacks: census.stacks.as_ref().map(SampledStacks::new),
        }
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("every key is a string") + "\n"
    }
}

impl Findings {
    fn new(tally: &Tally, sites: &[String], stats: &simulator::Counts) -> Self {
        let (total, instructions) = (Counts::sum(&tally.by_class), stats.instructions);
        let sizes = tally.by_class.iter().enumerate().map(|(class, &counts)| Size {
            min: class.checked_sub(1).map_or(0, |below| class_limit(below) + 1),
            max: class_limit(class),
            counts,
        });
        let distances = tally.by_distance.iter().enumerate().map(|(bin, &frees)| Distance {
            min: bin.checked_sub(1).map_or(0, |below| DISTANCE_LIMITS[below] + 1),
            max: DISTANCE_LIMITS.get(bin).copied(),
            frees,
        });
        let mut ranked: Vec<_> = tally.by_site.iter().zip(sites).collect();
        ranked.retain(|(counts, _)| counts.allocations > 0);
        ranked.sort_by_key(|(counts, name)| (std::cmp::Reverse(counts.allocations), *name));
        let site =
            |(&counts, name): (&Counts, &String)| CallSite { frames: vec![name.clone()], counts };
        let (small, large) = tally.by_class.split_at(SMALL_CLASSES);
        Self {
            instructions,
            total,
            never_freed: total.allocations - total.frees,
            unmatched_frees: tally.unmatched_frees,
            allocations_per_kilo_instruction: ratio(total.allocations * 1000, instructions),
            sizes: sizes.filter(|size| size.counts.allocations > 0).collect(),
            distances: distances.collect(),
            joint: Joint { small: Lifetimes::of(small), large: Lifetimes::of(large) },
            cycles: Cycles::of(stats.timed(|timing| timing.total.cycles)),
            call_sites: ranked.into_iter().take(MAX_CALL_SITES).map(site).collect(),
        }
    }
}

impl Lifetimes {
    fn of(classes: &[Counts]) -> Self {
        let Counts { allocations, short_lived, .. } = Counts::sum(classes);
        Self { short_lived, long_lived: allocations - short_lived }
    }
}

impl Cycles {
    fn of(all: timing::Cycles) -> Self {
        let timing::Cycles { application, alloc, free, page_management, kernel, .. } = all;
        let managing = alloc + free + page_management;
        Self {
            busy: application + managing + kernel,
            alloc,
            free,
            page_management,
            user_share: ratio(alloc + free, managing),
            kernel_share: ratio(page_management, managing),
        }
    }
}
