//! The design of the unit, as its parameters give it, and what that costs.

use isa_ext::{Geometry, SizeClass};
use simulator::Storage;
use timing::Config;
use timing::parameters::LINE;

use crate::parameters::*;

/// The bits of a page's number in the paper's machine: 48-bit virtual addresses, and 64 GB of DRAM.
const VIRTUAL_PAGE: u64 = 36;
const PHYSICAL_PAGE: u64 = 24;
/// Square millimetres and milliwatts, from Table 3 of the paper.
const HOT_COST: [f64; 2] = [0.0084, 1.32];
const AAC_COST: [f64; 2] = [0.0023, 0.43];

#[derive(Clone, Copy, Debug)]
pub struct Blueprint {
    pub geometry: Geometry,
    pub entries: usize,
    pub ways: usize,
    pub keep_empty: u32,
}

impl Blueprint {
    pub fn new(config: &Config) -> Result<Self, String> {
        let [objects, granule, max_size, entries, ways, keep_empty] =
            [ARENA_OBJECTS, GRANULE, MAX_SIZE, HOT_ENTRIES, HOT_WAYS, KEEP_EMPTY]
                .map(|own| config.get(&own));
        let geometry = Geometry::new(objects, granule, max_size).ok_or_else(|| {
            if granule.is_power_of_two() {
                format!("memento.max_size of {max_size} is no multiple of memento.granule, which is {granule}")
            } else {
                format!("memento.granule must be a power of two, or objects would lose their alignment, not {granule}")
            }
        })?;
        if !entries.is_multiple_of(ways) {
            let nearest = entries.next_multiple_of(ways);
            return Err(format!(
                "hot.entries of {entries} is no whole number of sets of {ways} hot.ways; try {nearest}"
            ));
        }
        Ok(Self {
            geometry,
            entries: entries as usize,
            ways: ways as usize,
            keep_empty: keep_empty as u32,
        })
    }

    /// Without timing it is the paper's.
    pub fn of(config: Option<&Config>) -> Self {
        Self::new(config.unwrap_or(&Config::default())).expect("the parameters have been checked")
    }

    pub fn sets(self) -> usize {
        self.entries / self.ways
    }

    /// The HOT's entries that can hold an arena of `class`. With the last digit alone, the classes that
    /// are a multiple of 16 bytes would leave half of the sets unused.
    pub fn set_of(self, class: SizeClass) -> std::ops::Range<usize> {
        let first = (class.index() + class.index() / self.sets()) % self.sets() * self.ways;
        first..first + self.ways
    }

    /// An entry has the fields of Figure 5, a valid bit, its class's tag and its rank in its set.
    fn hot_bits(self) -> u64 {
        let bits = |values: u64| u64::from(values.next_power_of_two().ilog2());
        let (objects, classes) = (self.geometry.arena_objects(), self.geometry.classes());
        let header = VIRTUAL_PAGE
            + objects
            + bits(objects * self.geometry.max_size() / LINE)
            + 2 * PHYSICAL_PAGE;
        let places = bits(classes.div_ceil(self.sets()) as u64) + bits(self.ways as u64);
        self.entries as u64 * (header + 3 * PHYSICAL_PAGE + 1 + places)
    }
}

pub fn check(config: &Config) -> Result<(), String> {
    Blueprint::new(config).map(drop)
}

/// Area and power are those of Table 3, in proportion to the bits.
pub fn storage(config: &Config) -> Vec<Storage> {
    let of_hot: fn(&Config) -> u64 = |config| Blueprint::of(Some(config)).hot_bits();
    let of_aac: fn(&Config) -> u64 =
        |config| config.get(&AAC_ENTRIES) * config.get(&AAC_CLASSES) * VIRTUAL_PAGE;
    let tables =
        [("HOT", of_hot, HOT_COST), ("AAC", of_aac, AAC_COST)].map(|(name, bits, cost)| {
            let scale = bits(config) as f64 / bits(&Config::default()) as f64;
            Storage { name, bits: bits(config), estimates: Some(cost.map(|paper| paper * scale)) }
        });
    tables.into()
}
