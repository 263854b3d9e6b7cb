//! A set-associative array with LRU replacement. Caches and TLBs are both made of it.

use std::hint::select_unpredictable;

use serde::{Deserialize, Serialize};

const EMPTY: Entry = Entry { key: u64::MAX, value: 0, dirty: false, is_prefetched: false, used: 0 };

#[derive(Clone, Copy)]
pub struct Entry {
    /// A line's number, or a page's.
    pub key: u64,
    /// When a line's data arrives, or the frame of a page.
    pub value: u64,
    pub dirty: bool,
    /// A prefetcher brought it, and nothing has used it yet.
    pub is_prefetched: bool,
    /// The stamp of its latest use. Entries never move, so a hit only has to write this.
    pub used: u64,
}

impl Entry {
    pub fn new(key: u64, value: u64, dirty: bool) -> Self {
        Self { key, value, dirty, ..EMPTY }
    }
}

/// What one cache or TLB saw.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CacheStats {
    pub accesses: u64,
    pub misses: u64,
    /// Dirty lines that it evicted. A TLB has none.
    pub writebacks: u64,
}

impl std::ops::Add for CacheStats {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            accesses: self.accesses + other.accesses,
            misses: self.misses + other.misses,
            writebacks: self.writebacks + other.writebacks,
        }
    }
}

/// Goes through all of a short list, since an early end would be mispredicted nearly every time. The
/// usual lengths are unrolled.
#[inline(always)]
fn fold<T, S>(list: &[T], start: S, step: impl Fn(S, usize, &T) -> S) -> S {
    macro_rules! through {
        ($list:expr) => {
            $list.iter().enumerate().fold(start, |state, (index, own)| step(state, index, own))
        };
    }
    match list.len() {
        4 => through!(list[..4]),
        8 => through!(list[..8]),
        16 => through!(list[..16]),
        _ => through!(list),
    }
}

/// The index of the first that costs least.
#[inline(always)]
pub(crate) fn least<T>(list: &[T], cost: impl Fn(&T) -> u64) -> usize {
    let step = |best: (u64, usize), index, own: &T| {
        select_unpredictable(cost(own) < best.0, (cost(own), index), best)
    };
    fold(list, (u64::MAX, 0), step).1
}

pub struct Cache {
    /// Set after set, and then a spare entry that is in none.
    pub entries: Vec<Entry>,
    sets: u64,
    ways: usize,
    /// The stamp for the next use. It only has to grow.
    pub now: u64,
    /// The index of the entry that was last used, added or removed.
    pub latest: usize,
    pub stats: CacheStats,
}

impl Cache {
    pub fn new(entries: u64, ways: u64) -> Self {
        let sets = entries / ways;
        Self {
            entries: vec![EMPTY; (sets * ways) as usize + 1],
            sets,
            ways: ways as usize,
            now: 1,
            latest: 0,
            stats: CacheStats::default(),
        }
    }

    pub fn spare(&self) -> usize {
        self.entries.len() - 1
    }

    #[inline(always)]
    fn set(&self, key: u64) -> (usize, &[Entry]) {
        let set = if self.sets.is_power_of_two() { key & (self.sets - 1) } else { key % self.sets };
        let start = set as usize * self.ways;
        (start, &self.entries[start..start + self.ways])
    }

    #[inline(always)]
    fn find(&self, key: u64) -> Option<usize> {
        let (start, set) = self.set(key);
        let way = fold(set, usize::MAX, |found, way, own| {
            select_unpredictable(own.key == key, way, found)
        });
        (way != usize::MAX).then(|| start + way)
    }

    #[inline(always)]
    fn stamp(&mut self, index: usize) -> &mut Entry {
        let entry = &mut self.entries[index];
        (entry.used, self.latest) = (self.now, index);
        self.now += 1;
        entry
    }

    /// Finds an entry, and neither counts that nor changes the order.
    #[inline]
    pub fn peek(&mut self, key: u64) -> Option<&mut Entry> {
        self.find(key).map(|index| &mut self.entries[index])
    }

    /// Whether the latest look-up that hit found a prefetched entry, which now counts as used.
    pub fn take_prefetched(&mut self) -> bool {
        std::mem::take(&mut self.entries[self.latest].is_prefetched)
    }

    /// Finds an entry and makes it the most recent, without counting.
    #[inline(always)]
    pub fn touch(&mut self, key: u64) -> Option<&mut Entry> {
        self.find(key).map(|index| self.stamp(index))
    }

    /// The same, counted.
    #[inline(always)]
    pub fn access(&mut self, key: u64) -> Option<&mut Entry> {
        let found = self.find(key);
        self.stats.accesses += 1;
        self.stats.misses += u64::from(found.is_none());
        found.map(|index| self.stamp(index))
    }

    /// Adds an entry that is not there, and returns what its place held.
    #[inline]
    pub fn replace(&mut self, entry: Entry) -> Entry {
        let (start, set) = self.set(entry.key);
        let oldest = least(set, |entry| entry.used);
        let victim = std::mem::replace(&mut self.entries[start + oldest], entry);
        self.stamp(start + oldest);
        self.stats.writebacks += u64::from(victim.dirty);
        victim
    }

    /// The same, but returns the key of the evicted entry, and only if that was dirty.
    pub fn insert(&mut self, entry: Entry) -> Option<u64> {
        let victim = self.replace(entry);
        victim.dirty.then_some(victim.key)
    }

    pub fn remove(&mut self, key: u64) -> Option<Entry> {
        self.latest = self.find(key)?;
        Some(std::mem::replace(&mut self.entries[self.latest], EMPTY))
    }

    pub fn clear(&mut self) {
        self.entries.fill(EMPTY);
    }
}
