//! Which lines of a span hold objects.
//!
//! The paper has a count for each line, and a header on each object of C. A bit where each object
//! starts and one where it ends do for both, and show a double free too.

use core::ops::Range;
use core::sync::atomic::{AtomicU64, Ordering::*};

use super::{GRAIN, HUGE_PAGE, LINE, SPAN, os};

/// The bytes that a word covers. Its low half has their starts, and its high half their ends.
const WORD: usize = 32 * GRAIN;
const WORDS: usize = HUGE_PAGE / WORD;

/// Those of one huge page.
#[repr(align(4096))]
pub struct Marks([AtomicU64; WORDS]);

impl Default for Marks {
    fn default() -> Self {
        Self([const { AtomicU64::new(0) }; WORDS])
    }
}

#[inline(always)]
fn bit(offset: usize) -> u64 {
    1 << (offset % WORD / GRAIN)
}

impl Marks {
    #[inline(always)]
    fn word(&self, offset: usize) -> &AtomicU64 {
        &self.0[offset / WORD % WORDS]
    }

    /// Sets or clears the bits of the object whose first and last grain are at these offsets.
    #[inline(always)]
    pub(super) fn flip(&self, first: usize, last: usize) {
        if first / WORD == last / WORD {
            self.word(first).fetch_xor(bit(first) | bit(last) << 32, AcqRel);
        } else {
            self.word(first).fetch_xor(bit(first), AcqRel);
            self.word(last).fetch_xor(bit(last) << 32, AcqRel);
        }
    }

    /// The offset of the last grain of the object at `first`.
    #[inline(always)]
    pub(super) fn last_of(&self, first: usize) -> usize {
        let word = self.word(first).load(Relaxed);
        if word & bit(first) == 0 || !first.is_multiple_of(GRAIN) {
            os::corrupt();
        }
        let (mut from, mut ends) = (first, word >> 32 >> (first % WORD / GRAIN));
        while ends == 0 {
            from = (from | (WORD - 1)) + 1;
            ends = self.word(from).load(Relaxed) >> 32;
        }
        from + ends.trailing_zeros() as usize * GRAIN
    }

    /// The next free lines of a span, from a line that no object reaches into from before.
    pub(super) fn hole(&self, span: usize, from: usize) -> Option<Range<usize>> {
        let (mut start, mut is_inside) = (from, false);
        for line in (from / LINE..(span + SPAN) / LINE).map(|number| number * LINE) {
            let word = self.word(line).load(Acquire) >> (line % WORD / GRAIN);
            let (starts, ends) = (word as u8, (word >> 32) as u8);
            if starts | ends != 0 {
                if start < line {
                    return Some(start..line);
                }
                is_inside = starts.leading_zeros() < ends.leading_zeros();
            } else if !is_inside {
                continue;
            }
            start = line + LINE;
        }
        (start < span + SPAN).then_some(start..span + SPAN)
    }
}
