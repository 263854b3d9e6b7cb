//! Words and bitmaps that one thread at a time changes.

use core::ops::Range;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::BLOCKS;

/// Atomic only so that other threads may look. It compiles to plain loads and stores.
#[derive(Default)]
#[repr(transparent)]
pub struct Word(AtomicUsize);

impl Word {
    #[inline(always)]
    pub fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    #[inline(always)]
    pub fn set(&self, value: usize) {
        self.0.store(value, Relaxed);
    }
}

pub struct Bits<const WORDS: usize = { BLOCKS / 64 }>([Word; WORDS]);

impl<const WORDS: usize> Default for Bits<WORDS> {
    fn default() -> Self {
        Self(core::array::from_fn(|_| Word::default()))
    }
}

impl<const WORDS: usize> Bits<WORDS> {
    pub fn has(&self, bit: usize) -> bool {
        self.0[bit / 64 % WORDS].get() >> (bit % 64) & 1 != 0
    }

    pub fn put(&self, bit: usize, value: bool) {
        self.fill(bit..bit + 1, value);
    }

    pub fn fill(&self, Range { mut start, end }: Range<usize>, value: bool) {
        while start < end {
            let count = (64 - start % 64).min(end - start);
            let (word, mask) =
                (&self.0[start / 64 % WORDS], usize::MAX >> (64 - count) << (start % 64));
            word.set(if value { word.get() | mask } else { word.get() & !mask });
            start += count;
        }
    }

    pub fn copy_from(&self, other: &Self) {
        self.0.iter().zip(&other.0).for_each(|(to, from)| to.set(from.get()));
    }

    /// The first bit in `range` that has this value.
    pub fn find(&self, Range { mut start, end }: Range<usize>, value: bool) -> Option<usize> {
        while start < end {
            let word = self.0[start / 64 % WORDS].get();
            let rest = if value { word } else { !word } >> (start % 64);
            if rest != 0 {
                return Some(start + rest.trailing_zeros() as usize).filter(|&bit| bit < end);
            }
            start = (start | 63) + 1;
        }
        None
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().all(|word| word.get() == 0)
    }

    /// The first of `count` clear bits in a row, at a multiple of `alignment`, a power of two.
    pub fn find_gap(&self, count: usize, alignment: usize) -> Option<usize> {
        let mut from = 0;
        loop {
            let start = super::aligned(self.find(from..64 * WORDS, false)?, alignment);
            if start + count > 64 * WORDS {
                return None;
            }
            let Some(taken) = self.find(start..start + count, true) else { return Some(start) };
            from = taken;
        }
    }
}
