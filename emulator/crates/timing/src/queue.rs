//! A queue of fixed size whose entries leave in order: the reorder buffer, and those of loads and
//! of stores.

use super::parameters::MAX_WINDOW;

/// The entries slide along an array, and go back to its start once they have passed this point.
pub const SLIDE: usize = 512;
/// How many instructions generated code may add between two looks at that.
pub const MAX_BATCH: usize = 128;
/// It looks only at the reorder buffer, which another queue can be a whole slide ahead of.
const SLOTS: usize = 2 * SLIDE + MAX_BATCH + MAX_WINDOW as usize + 1;

pub struct Queue {
    /// For each coming entry, when the one `size` before it finishes.
    pub vacancies: [u64; SLOTS],
    /// The next entry's index.
    pub next: usize,
    pub size: usize,
}

impl Queue {
    pub fn new(size: u64) -> Self {
        Self { vacancies: [0; SLOTS], next: 0, size: size as usize }
    }

    /// When the next entry finds room.
    #[inline(always)]
    pub fn next_vacancy(&self) -> u64 {
        self.vacancies[self.next]
    }

    #[inline(always)]
    pub fn push(&mut self, finish: u64) {
        self.vacancies[self.next + self.size] = finish;
        self.next += 1;
        if self.next >= SLIDE {
            self.rewind();
        }
    }

    #[cold]
    pub fn rewind(&mut self) {
        let next = std::mem::take(&mut self.next);
        self.vacancies.copy_within(next..next + self.size, 0);
    }

    /// When the latest entry leaves.
    #[inline(always)]
    pub fn latest(&self) -> u64 {
        self.vacancies[self.next + self.size - 1]
    }
}
