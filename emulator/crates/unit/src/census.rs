//! What the unit holds over time: the slots that its arenas leave idle.

use isa_ext::Region;
use linux::fragmentation::Fragmentation;
use machine::memory::{PhysAddr, Ram};
use serde::{Deserialize, Serialize, Serializer};

use super::header::Header;
use super::{Stats, Unit};

/// The live objects and the slots of live arenas, each summed over the moments just after every
/// allocation. An allocation adds to one sum; the rest is caught up when the arenas change.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(from = "Stored")]
pub struct Occupancy {
    object_sum: i128,
    slot_sum: i128,
    /// The allocations that have been caught up with.
    counted: u64,
    slots: i64,
    /// Objects that the OS has copied, less those that it has thrown away.
    adopted: i64,
    /// The bits of the share, if that is all that was stored.
    share: Option<u64>,
}

#[derive(Deserialize)]
struct Stored {
    fragmentation: f64,
    #[serde(flatten)]
    sums: Fragmentation,
}

impl Occupancy {
    fn fragmentation(&self) -> Fragmentation {
        // A program can write what it likes into its headers.
        let slots = self.slot_sum.max(0);
        let unused = (slots - self.object_sum).clamp(0, slots);
        Fragmentation { unused: unused as f64, weight: slots as f64 }
    }
}

impl From<Stored> for Occupancy {
    fn from(Stored { fragmentation, sums: Fragmentation { unused, weight } }: Stored) -> Self {
        let share = (weight == 0.0 && fragmentation > 0.0).then_some(fragmentation.to_bits());
        Self {
            object_sum: weight as i128 - unused as i128,
            slot_sum: weight as i128,
            share,
            ..Self::default()
        }
    }
}

impl Serialize for Occupancy {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.fragmentation().serialize(serializer)
    }
}

impl Stats {
    /// The unit's part of a run's counts.
    #[doc(hidden)]
    pub fn of(counts: &simulator::Counts) -> Self {
        counts.part(crate::extension::NAME).unwrap_or_default()
    }

    /// The share of the slots in live arenas that held no object, over all allocations.
    pub fn fragmentation(&self) -> f64 {
        self.occupancy.share.map(f64::from_bits).or(self.unused_slots().share()).unwrap_or(0.0)
    }

    /// The sums behind that share.
    #[doc(hidden)]
    pub fn unused_slots(&self) -> Fragmentation {
        self.occupancy.fragmentation()
    }

    #[inline(always)]
    pub(super) fn count_alloc(&mut self) {
        self.allocs += 1;
        self.occupancy.object_sum += i128::from(self.allocs.wrapping_sub(self.frees) as i64);
    }

    /// Notes that arenas of so many slots have come or gone, with this many objects in them.
    pub(super) fn change_slots(&mut self, slots: i64, objects: i64) {
        let sums = &mut self.occupancy;
        let allocs = i128::from(self.allocs - std::mem::replace(&mut sums.counted, self.allocs));
        sums.slot_sum += allocs * i128::from(sums.slots);
        sums.object_sum += allocs * i128::from(sums.adopted);
        sums.slots += slots;
        sums.adopted += objects;
    }
}

impl Unit {
    /// The counters, with the fragmentation up to date.
    pub fn report(&self) -> Stats {
        let mut stats = self.stats.clone();
        stats.change_slots(0, 0);
        stats
    }

    /// Hears that the OS has copied (`sign` 1) or freed (-1) a page of a region that no HOT holds.
    pub fn recount(&mut self, ram: &Ram, region: Region, address: u64, frame: PhysAddr, sign: i64) {
        if let Some(arena) = region.arena_of(address).filter(|arena| arena.base() == address)
            && let Some(bytes) = ram.bytes(frame, arena.class().header_bytes() as usize)
        {
            let objects = i64::from(Header::from_bytes(arena.class(), bytes).bitmap.count());
            self.stats.change_slots(sign * arena.class().slots() as i64, sign * objects);
        }
    }
}
