//! When a resource is busy, as one bit for each slot of time.
//!
//! Requests come in program order, and harts in turns, so not in the order of their times. A late
//! comer takes the slots that are still free, and no slot is given out twice.
//!
//! One long system call can put a hart far ahead of the others. So of older slots it still knows how
//! many are free in each block.

use std::collections::VecDeque;

/// For the data bus a block is 0.16 ms, and all that it remembers are 10 s.
const BLOCK: u64 = 1 << 16;
const WORDS: usize = BLOCK as usize / 64;
const RECENT: u64 = 4;
const OLD: usize = 1 << 16;

#[derive(Clone)]
pub struct Calendar {
    /// In ticks. With 0, nothing ever waits.
    slot: u64,
    /// The recent blocks, as a ring, and the number of the first.
    words: Vec<u64>,
    first: u64,
    /// The free slots of the blocks before that, the latest first.
    old: VecDeque<u32>,
}

impl Calendar {
    /// The most that one takes of the host's memory.
    pub const BYTES: u64 = RECENT * BLOCK / 8 + 4 * OLD as u64;

    pub fn new(slot: u64) -> Self {
        Self { slot, words: vec![0; RECENT as usize * WORDS], first: 0, old: VecDeque::new() }
    }

    pub fn next_free(&mut self, time: u64) -> u64 {
        self.find(time, false)
    }

    /// Takes the first free slot from `time` on, and returns when the request can begin.
    pub fn reserve(&mut self, time: u64) -> u64 {
        self.find(time, true)
    }

    /// Takes the slots of `length` ticks, and returns when they are over.
    pub fn reserve_for(&mut self, time: u64, length: u64) -> u64 {
        let slots = if self.slot == 0 { 0 } else { length.div_ceil(self.slot) };
        (0..slots).fold(time, |time, _| self.reserve(time) + self.slot)
    }

    #[inline]
    fn find(&mut self, time: u64, takes: bool) -> u64 {
        let Some(mut slot) = time.checked_div(self.slot) else { return time };
        while let Some(age) = self.first.checked_sub(slot / BLOCK + 1) {
            match self.old.get_mut(age as usize) {
                Some(0) => slot = (slot / BLOCK + 1) * BLOCK,
                free => {
                    free.into_iter().for_each(|free| *free -= u32::from(takes));
                    return time.max(slot * self.slot);
                }
            }
        }
        loop {
            if slot / BLOCK >= self.first + RECENT {
                self.move_on(slot / BLOCK + 1 - RECENT);
            }
            let word = &mut self.words[(slot % (RECENT * BLOCK) / 64) as usize];
            let free = !*word >> (slot % 64);
            if free != 0 {
                slot += u64::from(free.trailing_zeros());
                *word |= u64::from(takes) << (slot % 64);
                return time.max(slot * self.slot);
            }
            slot = (slot / 64 + 1) * 64;
        }
    }

    #[cold]
    fn move_on(&mut self, first: u64) {
        for block in self.first..first.min(self.first + RECENT + OLD as u64) {
            let mut free = BLOCK as u32;
            if block < self.first + RECENT {
                let words = &mut self.words[(block % RECENT) as usize * WORDS..][..WORDS];
                free -= words.iter_mut().map(|word| std::mem::take(word).count_ones()).sum::<u32>();
            }
            self.old.truncate(OLD - 1);
            self.old.push_front(free);
        }
        self.first = first;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_comer_takes_the_gaps_and_no_slot_twice() {
        let mut calendar = Calendar::new(10);
        let starts = [25, 1000, 0, 21, 3, 0, 1000].map(|time| calendar.reserve(time));
        assert_eq!(starts, [25, 1000, 0, 30, 10, 40, 1010]);
        assert_eq!(calendar.reserve_for(0, 1000), 1070);
    }

    #[test]
    fn a_hart_far_behind_gets_the_slots_that_are_left_and_no_more() {
        let mut calendar = Calendar::new(1);
        (0..100 * BLOCK).step_by(2).for_each(|time| assert_eq!(calendar.reserve(time), time));
        assert_eq!(calendar.reserve(7), 7);
        let end = calendar.reserve_for(0, 10 * BLOCK);
        assert!((20 * BLOCK..21 * BLOCK).contains(&end), "{end}");
        assert_eq!([1 << 60, 7].map(|time| calendar.reserve(time)), [1 << 60, 7]);
    }
}
