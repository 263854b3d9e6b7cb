//! The true lifetime class of every object of a run, for a later run of the same program.
//!
//! An object is known by its thread, its stack, its size class, and its place among the objects
//! that share those. So a few allocations more or less elsewhere shift nothing.

use std::path::Path;

use linux::census::{Key, Recorder, Slot};
use machine::error::Error;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::sealed::Kind;
use super::{BASES, FOREVER, class_of};

const FILE: Kind = Kind { name: "oracle", version: 1, maker: "memento profile --save-oracle" };
/// Each takes a byte.
const MAX_OBJECTS: u64 = 1 << 30;

#[derive(Default)]
pub struct Oracle {
    pub base_nanos: u64,
    places: FxHashMap<Key, u32>,
    series: Vec<Series>,
    objects: u64,
}

struct Series {
    key: Key,
    classes: Vec<u8>,
    told: usize,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    base_nanos: u64,
    /// Each key with its runs of one class.
    series: Vec<(Key, Vec<(u8, u32)>)>,
}

impl Oracle {
    pub fn new(base_nanos: u64) -> Self {
        Self { base_nanos, ..Self::default() }
    }

    /// The class of the next object with this key, if the earlier run had one.
    pub fn tell(&mut self, key: Key) -> Option<u8> {
        let series = &mut self.series[*self.places.get(&key)? as usize];
        series.told += 1;
        series.classes.get(series.told - 1).copied()
    }

    pub fn to_file(&self) -> Result<Vec<u8>, Error> {
        if self.objects > MAX_OBJECTS {
            return Err(Error::Options(format!("an oracle holds at most {MAX_OBJECTS} objects")));
        }
        let runs = |classes: &[u8]| {
            classes.chunk_by(u8::eq).map(|run| (run[0], run.len() as u32)).collect()
        };
        let series = self.series.iter().map(|series| (series.key, runs(&series.classes))).collect();
        Ok(FILE.seal(&Stored { base_nanos: self.base_nanos, series }))
    }

    pub fn read(path: &Path) -> Result<Self, Error> {
        let stored: Stored = FILE.read(path, |Stored { base_nanos, series }| {
            let runs = || series.iter().flat_map(|(_, runs)| runs);
            BASES.contains(base_nanos)
                && runs().all(|&(class, _)| class <= FOREVER)
                && runs().map(|&(_, count)| u64::from(count)).sum::<u64>() <= MAX_OBJECTS
        })?;
        let mut oracle = Self::new(stored.base_nanos);
        for (key, runs) in stored.series {
            let classes = runs
                .into_iter()
                .flat_map(|(class, count)| std::iter::repeat_n(class, count as usize));
            oracle.places.insert(key, oracle.series.len() as u32);
            oracle.series.push(Series { key, classes: classes.collect(), told: 0 });
        }
        Ok(oracle)
    }
}

impl Recorder for Oracle {
    /// Adds an object, which lives for ever until it is told otherwise. None past the limit.
    fn add(&mut self, key: Key) -> Option<Slot> {
        self.objects += 1;
        if self.objects > MAX_OBJECTS {
            return None;
        }
        let place = *self.places.entry(key).or_insert_with(|| {
            self.series.push(Series { key, classes: Vec::new(), told: 0 });
            self.series.len() as u32 - 1
        });
        let classes = &mut self.series[place as usize].classes;
        classes.push(FOREVER);
        Some(Slot(place, classes.len() as u32 - 1))
    }

    fn end(&mut self, Slot(place, index): Slot, nanos: u64) {
        self.series[place as usize].classes[index as usize] = class_of(nanos, self.base_nanos);
    }
}
