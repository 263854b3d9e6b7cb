//! The memory that a run holds against the bytes that it has live, over time.

use serde::{Deserialize, Serialize};

const MAX_SAMPLES: usize = 256;

/// In bytes, over all processes.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Level {
    /// What the objects asked for.
    pub live: u64,
    /// All pages that no file stands behind.
    pub resident: u64,
    /// The aligned 2 MiB that hold any part of an object.
    pub occupied: u64,
}

impl Level {
    fn values(self) -> [u64; 3] {
        [self.live, self.resident, self.occupied]
    }

    fn from_values([live, resident, occupied]: [u64; 3]) -> Self {
        Self { live, resident, occupied }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FootprintStats {
    #[serde(rename = "final")]
    pub last: Level,
    pub mean: Level,
    pub peak: Level,
    /// The nanoseconds, then the three values.
    pub samples: Vec<[u64; 4]>,
}

#[derive(Clone, Default)]
pub struct Footprint {
    nanos: u64,
    last: [u64; 3],
    peak: [u64; 3],
    /// Each value's integral over time.
    areas: [u128; 3],
    samples: Vec<[u64; 4]>,
    /// Nanoseconds between samples. It doubles whenever they become too many.
    interval: u64,
}

impl Footprint {
    pub fn observe(&mut self, nanos: u64, level: Level) {
        // Another hart's clock may be a little behind.
        let elapsed = nanos.saturating_sub(self.nanos);
        self.nanos += elapsed;
        for (index, value) in level.values().into_iter().enumerate() {
            self.areas[index] += u128::from(elapsed) * u128::from(self.last[index]);
            (self.last[index], self.peak[index]) = (value, self.peak[index].max(value));
        }
        if self.samples.last().is_none_or(|last| self.nanos - last[0] >= self.interval) {
            self.sample();
        }
        while self.samples.len() >= MAX_SAMPLES {
            self.interval = (2 * self.interval).max(1000);
            self.samples.dedup_by(|next, last| next[0] - last[0] < self.interval);
        }
    }

    fn sample(&mut self) {
        let [live, resident, occupied] = self.last;
        self.samples.push([self.nanos, live, resident, occupied]);
    }

    pub fn stats(mut self) -> FootprintStats {
        self.sample();
        FootprintStats {
            last: Level::from_values(self.last),
            mean: Level::from_values(
                self.areas.map(|area| (area / u128::from(self.nanos.max(1))) as u64),
            ),
            peak: Level::from_values(self.peak),
            samples: self.samples,
        }
    }
}
