//! What the kernel knows of a heap of our own in a process: its lock, and its threads' counters.

use crate::{AddressSpace, Kernel, Ram, Tid, Wait};

/// The most threads that a space's heap can count for.
pub const MAX_THREADS: usize = 4096;
/// How long a `fork` waits before it looks at the lock again, in nanoseconds.
const LOCK_WAIT: u64 = 1000;

impl AddressSpace {
    /// Adds to `totals` what the threads have counted since [`Kernel::count_heap`].
    fn add_uncounted(&self, ram: &Ram, totals: &mut [u64]) {
        for (&address, counted) in &self.heap.counted {
            for ((total, &before), now) in
                totals.iter_mut().zip(counted).zip(self.counters(ram, address))
            {
                *total = total.saturating_add(now.saturating_sub(before));
            }
        }
    }

    fn counters(&self, ram: &Ram, address: u64) -> impl Iterator<Item = u64> {
        (0..).map(move |index| self.word(ram, (address & !7).wrapping_add(8 * index)).unwrap_or(0))
    }
}

impl Kernel {
    /// Moves the counts of a thread's space into the totals, before it is copied or freed.
    pub(crate) fn count_heap(&mut self, tid: Tid) {
        let (space, ram) =
            (&mut self.memory.spaces[self.threads[&tid].space], &self.machine.bus.ram);
        space.add_uncounted(ram, &mut self.heap_counts);
        let now = |&address: &u64| {
            (address, space.counters(ram, address).take(self.heap_counts.len()).collect())
        };
        space.heap.counted = space.heap.counted.keys().map(now).collect();
    }

    /// Each counter, summed over all threads that there have been.
    pub fn heap_totals<const WORDS: usize>(&self) -> [u64; WORDS] {
        let mut totals =
            std::array::from_fn(|index| self.heap_counts.get(index).copied().unwrap_or(0));
        for space in self.memory.spaces.iter() {
            space.add_uncounted(&self.machine.bus.ram, &mut totals);
        }
        totals
    }

    /// What a `fork` has to wait for: a child would never get a lock that another thread holds.
    pub(crate) fn heap_before_fork(&mut self, tid: Tid) -> Option<Wait> {
        self.count_heap(tid);
        let mut word = [0; 4];
        self.peek(tid, Some(self.space(tid).heap.lock).filter(|&lock| lock != 0)?, &mut word)?;
        (word != [0; 4]).then(|| Wait::until(self.scheduler.now() + LOCK_WAIT))
    }
}
