//! The counters of a census. An object is long-lived until a free shows otherwise.

use serde::Serialize;

use super::{CLASSES, Object};

/// The greatest malloc-free distance of a short-lived object.
pub const SHORT_LIVED: u64 = 16;
/// Where the bins of distances end. One more bin holds the rest.
pub const DISTANCE_LIMITS: [u64; 9] = [0, 4, SHORT_LIVED, 32, 64, 128, 256, 1024, 4096];

#[derive(Clone, Copy, Default, Serialize)]
pub struct Counts {
    pub allocations: u64,
    /// As asked for, with no rounding or header.
    pub bytes: u64,
    pub frees: u64,
    pub short_lived: u64,
}

impl Counts {
    pub fn sum(all: &[Self]) -> Self {
        all.iter().fold(Self::default(), |sum, next| Self {
            allocations: sum.allocations + next.allocations,
            bytes: sum.bytes.saturating_add(next.bytes),
            frees: sum.frees + next.frees,
            short_lived: sum.short_lived + next.short_lived,
        })
    }
}

pub struct Tally {
    pub by_class: [Counts; CLASSES],
    pub by_site: Vec<Counts>,
    pub by_distance: [u64; DISTANCE_LIMITS.len() + 1],
    /// Frees of pointers that the process was not seen to allocate.
    pub unmatched_frees: u64,
}

impl Default for Tally {
    fn default() -> Self {
        Self {
            by_class: [Counts::default(); CLASSES],
            by_site: Vec::new(),
            by_distance: Default::default(),
            unmatched_frees: 0,
        }
    }
}

impl Tally {
    pub(super) fn allocate(&mut self, object: Object, size: u64) {
        for counts in self.counts_of(object) {
            counts.allocations += 1;
            counts.bytes = counts.bytes.saturating_add(size);
        }
    }

    pub(super) fn free(&mut self, object: Object, distance: u64) {
        self.by_distance[DISTANCE_LIMITS.partition_point(|&limit| limit < distance)] += 1;
        for counts in self.counts_of(object) {
            counts.frees += 1;
            counts.short_lived += u64::from(distance <= SHORT_LIVED);
        }
    }

    fn counts_of(&mut self, object: Object) -> [&mut Counts; 2] {
        let site = object.site as usize;
        self.by_site.resize(self.by_site.len().max(site + 1), Counts::default());
        [&mut self.by_class[usize::from(object.class)], &mut self.by_site[site]]
    }
}
