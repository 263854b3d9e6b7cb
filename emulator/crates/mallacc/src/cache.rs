//! The malloc cache of each hart. It is fully associative, and replaces the least recently used entry.

use std::ops::RangeInclusive;

use machine::extension::{Extension, HartRegisters};
use machine::isa::Operands;
use serde::{Deserialize, Serialize};

use crate::abi::*;

pub const CLASSES: usize = 1 << NUMBER_BITS;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Stats {
    pub size_lookups: u64,
    pub size_hits: u64,
    pub pops: u64,
    pub pop_hits: u64,
}

#[derive(Clone)]
struct Entry {
    /// From the least size that has been asked of the class, up to that of its objects.
    sizes: RangeInclusive<u64>,
    class: u8,
    /// The first two links of its list, as far as they are known.
    head: Option<u64>,
    next: Option<u64>,
    used: u64,
}

pub struct Caches {
    harts: Vec<Vec<Entry>>,
    entries: usize,
    clock: u64,
    /// The class of the latest prefetch, if that had an entry to fill. It is for the timer.
    pub prefetched: Option<u8>,
    pub stats: Stats,
}

impl Caches {
    pub fn new(harts: usize, entries: usize) -> Self {
        Self {
            harts: vec![Vec::new(); harts],
            entries,
            clock: 0,
            prefetched: None,
            stats: Stats::default(),
        }
    }

    fn find(&mut self, hart: usize, matches: impl Fn(&Entry) -> bool) -> Option<&mut Entry> {
        let entry = self.harts[hart].iter_mut().find(|entry| matches(entry))?;
        self.clock += 1;
        entry.used = self.clock;
        Some(entry)
    }

    fn of_class(&mut self, hart: usize, class: u64) -> Option<&mut Entry> {
        self.find(hart, |entry| entry.class == class as u8)
    }

    /// Carries out any instruction but the prefetch, and gives its result.
    pub fn operate(&mut self, hart: usize, function: u32, first: u64, second: u64) -> u64 {
        match function {
            SZLOOKUP => {
                let entry = self.find(hart, |entry| entry.sizes.contains(&first));
                let class =
                    entry.map(|entry| entry.sizes.end() << NUMBER_BITS | u64::from(entry.class));
                self.stats.size_lookups += 1;
                self.stats.size_hits += u64::from(class.is_some());
                return class.unwrap_or(0);
            }
            SZUPDATE => self.learn(hart, first..=second >> NUMBER_BITS, second),
            HDNEXT => return self.of_class(hart, first).and_then(|entry| entry.next).unwrap_or(0),
            HDPOP => {
                let object = self.of_class(hart, first).and_then(|entry| {
                    let (head, next) = (entry.head.take(), entry.next.take());
                    entry.head = next;
                    next.and(head)
                });
                self.stats.pops += 1;
                self.stats.pop_hits += u64::from(object.is_some());
                return object.unwrap_or(0);
            }
            _ => self
                .of_class(hart, first)
                .into_iter()
                .for_each(|entry| entry.next = entry.head.replace(second)),
        }
        0
    }

    fn learn(&mut self, hart: usize, sizes: RangeInclusive<u64>, class: u64) {
        if let Some(entry) = self.of_class(hart, class) {
            entry.sizes = *sizes.start().min(entry.sizes.start())..=*sizes.end();
            return;
        }
        let entries = &mut self.harts[hart];
        let oldest = (0..entries.len()).min_by_key(|&index| entries[index].used);
        oldest.filter(|_| entries.len() == self.entries).map(|index| entries.swap_remove(index));
        self.clock += 1;
        entries.push(Entry { sizes, class: class as u8, head: None, next: None, used: self.clock });
    }

    /// `next` is none for an empty list.
    pub fn prefetch(&mut self, hart: usize, class: u64, head: u64, next: Option<u64>) {
        self.prefetched = self.of_class(hart, class).map(|entry| {
            (entry.head, entry.next) = (Some(head), next);
            entry.class
        });
    }
}

impl Extension for Caches {
    fn execute_quickly(
        &mut self,
        instruction: usize,
        mut hart: HartRegisters,
        i: Operands,
    ) -> bool {
        let is_quick = instruction as u32 != NXTPREFETCH;
        if is_quick {
            let result = self.operate(
                hart.id(),
                instruction as u32,
                hart.x(i.rs1.into()),
                hart.x(i.rs2.into()),
            );
            hart.set(i.rd, result);
        }
        is_quick
    }

    /// The lists are a thread's own, while the classes are the same for all.
    fn switch_thread(&mut self, hart: usize) {
        self.harts[hart].iter_mut().for_each(|entry| (entry.head, entry.next) = (None, None));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const fn class(number: u64) -> u64 {
        (16 * number) << NUMBER_BITS | number
    }

    #[test]
    fn a_range_of_sizes_grows_and_the_oldest_class_leaves() {
        let mut caches = Caches::new(1, 2);
        for (size, number) in [(30, 2), (48, 3), (20, 2), (64, 4)] {
            caches.operate(0, SZUPDATE, size, class(number));
        }
        let found = [19, 20, 32, 48, 64].map(|size| caches.operate(0, SZLOOKUP, size, 0));
        assert_eq!(found, [0, class(2), class(2), 0, class(4)]);
    }

    #[test]
    fn a_pop_hits_only_while_both_links_are_known() {
        let mut caches = Caches::new(1, 2);
        let pop =
            |caches: &mut Caches| [HDNEXT, HDPOP].map(|function| caches.operate(0, function, 1, 0));
        caches.operate(0, SZUPDATE, 16, class(1));
        caches.prefetch(0, 1, 100, Some(200));
        caches.operate(0, HDPUSH, 1, 300);
        assert_eq!([pop(&mut caches), pop(&mut caches)], [[100, 300], [0, 0]]);
        caches.prefetch(0, 1, 200, Some(0));
        assert_eq!([pop(&mut caches), pop(&mut caches)], [[0, 200], [0, 0]]);
        caches.prefetch(0, 1, 100, Some(200));
        caches.switch_thread(0);
        assert_eq!(pop(&mut caches), [0, 0]);
    }
}
